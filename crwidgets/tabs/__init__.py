"""One module per tab. An analysis has ``ask``, which lays out its controls, and ``analyse``, which makes its calls."""

from types import ModuleType

from crwidgets.tabs import _compare, _groups, _incidence, _order, _plan, _regression

TITLES = {
    "data": "Data",
    "incidence": "Incidence and hazards",
    "compare": "Compare causes",
    "order": "Order",
    "groups": "Groups",
    "regression": "Regression",
    "plan": "Plan a study",
    "report": "Report",
}
ANALYSIS_TABS: dict[str, ModuleType] = {
    "incidence": _incidence,
    "compare": _compare,
    "order": _order,
    "groups": _groups,
    "regression": _regression,
    "plan": _plan,
}
