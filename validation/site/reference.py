"""The pages of the generated reference: one for every public name, and one for each topic."""

import inspect
import re
from collections.abc import Iterator
from types import ModuleType
from typing import Any

import crstats as cr
import crwidgets
from validation.pages import DOCS

MODULES = (cr, cr.cmprsk, cr.datasets, cr.simulate, crwidgets)

# A name of crstats itself falls under the folder that defines it, and under the last topic otherwise.
TOPICS = {
    "Samples and files": ("crstats.data.", "crstats.io."),
    "Curves": ("crstats.curves.",),
    "Tests": ("crstats.inference.",),
    "Regression": ("crstats.regression.", "crstats.formula."),
    "Groups, efficacy and predictions": ("crstats.effects.",),
    "Tables for a paper": ("crstats.tables.",),
    "Power and sample size": ("crstats.studies.",),
    "Results, errors and tools": ("crstats.",),
}


def public_names() -> Iterator[tuple[ModuleType, str, Any]]:
    for module in MODULES:
        for name in module.__all__:
            if not inspect.ismodule(value := getattr(module, name)):
                yield module, name, value


def _topic(module: ModuleType, value: Any) -> str:
    if module is not cr:
        return module.__name__
    return next(topic for topic, folders in TOPICS.items() if value.__module__.startswith(folders))


def _file(full_name: str, value: Any) -> str:
    """Classes get an ending, since Crr and crr would be one file on Windows and macOS."""
    return f"{full_name}-class" if inspect.isclass(value) else full_name


def _heading(text: str) -> str:
    return f"{text}\n{'=' * len(text)}\n\n"


def _method_link(name: str) -> str:
    """A pointer to the page that the table of methods gives for this function, if any."""
    table = (DOCS / "methods" / "README.md").read_text(encoding="utf-8")
    row = re.search(rf"^\| \[.*\]\((.*)\.md\) \|.*`{name}`", table, re.M)
    return f"For the assumptions, the details and the weak spots, see :doc:`/docs/methods/{row[1]}`.\n" if row else ""


def _name_page(module: ModuleType, name: str, value: Any) -> str:
    page = f"{_heading(name)}.. currentmodule:: {module.__name__}\n\n"
    if not inspect.isclass(value):
        return f"{page}.. autofunction:: {name}\n\n{_method_link(name)}"
    bases = [base.__name__ for base in value.__mro__[1:] if base.__name__ in cr.__all__]
    if bases:
        page += f"This is a kind of {' and of '.join(f'`~crstats.{base}`' for base in bases)}.\n\n"
    if issubclass(value, Exception | dict):
        return f"{page}.. autoclass:: {name}\n"
    # What a public base class offers stands on that class's page.
    options = f"   :members:\n   :inherited-members: {', '.join([*bases, 'object'])}\n"
    # Users construct only a Sample, so the other classes do not show their arguments.
    return f"{page}.. autoclass:: {name}{'' if value is cr.Sample else '()'}\n{options}"


def _topic_page(topic: str, names: dict[str, Any]) -> str:
    page = _heading(topic)
    if topic not in TOPICS:
        page += f".. automodule:: {topic}\n\n.. currentmodule:: None\n\n"
    kinds: dict[str, Any] = {"Functions": inspect.isfunction, "Classes": inspect.isclass}
    listed = {kind: [name for name, value in names.items() if is_kind(value)] for kind, is_kind in kinds.items()}
    for kind, members in listed.items():
        if members:
            page += f".. rubric:: {kind}\n\n.. autosummary::\n   :signatures: none\n\n"
            page += "".join(f"   ~{name}\n" for name in members) + "\n"
    files = [_file(name, names[name]) for members in listed.values() for name in members]
    return page + ".. toctree::\n   :hidden:\n\n" + "".join(f"   {file}\n" for file in files)


def pages() -> tuple[dict[str, str], list[str]]:
    """Every page's text by its name, and the names of the topics' pages."""
    texts = {}
    topics: dict[str, dict[str, Any]] = {topic: {} for topic in TOPICS}
    for module, name, value in public_names():
        full_name = f"{module.__name__}.{name}"
        texts[_file(full_name, value)] = _name_page(module, name, value)
        topics.setdefault(_topic(module, value), {})[full_name] = value
    indexes = {
        topic.lower().replace(",", "").replace(" ", "-"): _topic_page(topic, names) for topic, names in topics.items()
    }
    return texts | indexes, list(indexes)
