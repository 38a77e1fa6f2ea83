"""A pytest plugin that fits the tests into CI's time: ``-p tests.schedule``."""

import re

import pytest
from hypothesis import settings

# A worker takes a file at a time, so a long one that came last would leave the other workers idle.
LONGEST_FIRST = (
    "tests/browser/",
    "tests/test_notebooks.py",
    "tests/test_docs.py",
    "tests/test_against_r.py",
    "tests/widgets/",
    "tests/studies/",
    "tests/regression/",
)

# The pass at the lowest versions asks whether the code runs there and gives the same numbers. R's recorded answers, the
# first release's numbers and the direct calculations settle that. The tests below ask whether a method is sound or the
# source is in order, which no library's version changes, or they need a front end that ipywidgets 7 does not have.
ONCE_IS_ENOUGH = re.compile(
    r"""
    ^tests/(browser/|test_notebooks|test_architecture|studies/test_papers)
    | ^tests/test_docs.*planning                                   # its examples are simulation studies
    | ::test_(\w+_)?(coverage|cover|unbiased|simulation)(_|\[|$)   # seeded simulations of coverage and bias
    | ::test_level(_where|\[|$) | holds_its_level | have_their_power  # and of level and power
    """,
    re.VERBOSE,
)


def pytest_addoption(parser):
    parser.addoption("--second-pass", action="store_true", help="leave out what need not be run at other versions")


@pytest.hookimpl(trylast=True)
def pytest_configure(config):
    config.option.loadscopereorder = False  # xdist would start with the files that have the most tests
    if config.option.second_pass:
        settings.register_profile("second pass", settings.get_profile("seeded"), max_examples=8)
        settings.load_profile("second pass")


def pytest_collection_modifyitems(config, items):
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in LONGEST_FIRST])
    if config.option.second_pass:
        config.hook.pytest_deselected(items=list(filter(_once_is_enough, items)))
        items[:] = [item for item in items if not _once_is_enough(item)]


def _once_is_enough(item):
    return item.get_closest_marker("r") or ONCE_IS_ENOUGH.search(item.nodeid)
