"""One module per tab, in the order of a paper.

An analysis has ``ask``, which lays out its controls, and ``analyse``, which makes its calls. One that would have to
guess a hypothesis also has ``START``, the label of a button that it waits for when the user first clicks on the tab.
"""

from types import ModuleType

from crwidgets.tabs import (
    _compare,
    _describe,
    _efficacy,
    _groups,
    _incidence,
    _order,
    _plan,
    _regression,
    _scores,
    _unknown,
)

ANALYSIS_TABS: dict[str, ModuleType] = {
    "describe": _describe,
    "incidence": _incidence,
    "compare": _compare,
    "groups": _groups,
    "regression": _regression,
    "order": _order,
    "efficacy": _efficacy,
    "unknown": _unknown,
    "scores": _scores,
    "plan": _plan,
}
