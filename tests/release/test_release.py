"""A program written against a release keeps working, and gets the same numbers."""

import pytest

from tests.release.cases import CASES
from tests.release.record import answers, interface, read

POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def still_accepts(released, current):
    """Whether every call that was valid is valid now, with the same meaning."""
    if released is None or current is None:
        return released is current
    leading = [parameter for parameter in released if parameter[1] in POSITIONAL]
    added = [parameter for parameter in current if parameter not in released]
    return (
        current[: len(leading)] == leading
        and all(parameter in current for parameter in released)
        and all(default is not None or kind.startswith("VAR_") for _, kind, default in added)
    )


def same(released, current):
    if isinstance(released, float) and isinstance(current, float):
        return current == pytest.approx(released, rel=1e-8, abs=1e-10, nan_ok=True)
    return current == released


def test_the_interface_is_kept():
    current = interface()
    broken = [
        name for name, old in read("interface").items() if name not in current or not still_accepts(old, current[name])
    ]
    assert not broken


def test_breaking_changes_are_told_from_additions():
    x, y = ["x", "POSITIONAL_OR_KEYWORD", None], ["y", "POSITIONAL_OR_KEYWORD", "1"]
    assert still_accepts([x, y], [x, y, ["z", "KEYWORD_ONLY", "2"]])
    for changed in (
        [y, x],
        [x],
        [x, ["y", "KEYWORD_ONLY", "1"]],
        [x, [*y[:2], "2"]],
        [x, y, ["z", "KEYWORD_ONLY", None]],
    ):
        assert not still_accepts([x, y], changed)


@pytest.mark.parametrize("case", CASES)
def test_the_answers_are_kept(case):
    current = answers(case)
    changed = {
        path: {"released": released, "now": current.get(path)}
        for path, released in read(f"answers/{case}").items()
        if path not in current or len(current[path]) != len(released) or not all(map(same, released, current[path]))
    }
    assert not changed
