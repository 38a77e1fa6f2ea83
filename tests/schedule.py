"""A pytest plugin that fits the tests into CI's time: ``-p tests.schedule``."""

import re
from collections import defaultdict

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
# In these, each case is another method, file format or view, and so may meet another change in a library.
EVERY_CASE = (
    "tests/release/",
    "tests/test_against_r",
    "tests/test_every_method",
    "tests/io/",
    "tests/widgets/test_code",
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
        left_out = {*filter(_once_is_enough, items), *_further_cases(items)}
        config.hook.pytest_deselected(items=list(left_out))
        items[:] = [item for item in items if item not in left_out]


def _once_is_enough(item):
    return item.get_closest_marker("r") or ONCE_IS_ENOUGH.search(item.nodeid)


def _further_cases(items):
    """All but the first and the last case of each test, whose others vary the design and call the same libraries."""
    cases = defaultdict(list)
    for item in items:
        if not item.nodeid.startswith(EVERY_CASE):
            cases[item.nodeid.partition("[")[0]].append(item)
    return [item for own in cases.values() for item in own[1:-1]]
