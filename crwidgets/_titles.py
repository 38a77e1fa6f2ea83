"""The tabs' names in code and on screen, in the order of a paper."""

TITLES = {
    "data": "Data",
    "variables": "Variables",
    "describe": "Describe",
    "incidence": "Incidence",
    "compare": "Compare causes",
    "groups": "Compare groups",
    "regression": "Regression",
    "order": "Order",
    "efficacy": "Efficacy",
    "unknown": "Unknown causes",
    "scores": "Predictions",
    "plan": "Plan a study",
    "report": "Report",
}
