"""Every view of every tab, as the settings that reach it and the result that it must give."""

from tests.support import AWKWARD_LABELS
from tests.widgets import specialised_scenarios
from tests.widgets.support import ARM, ARMS, DOSE

A, B, C = AWKWARD_LABELS
COX = {"covariates": [ARM, DOSE]}
FINE_GRAY = {**COX, "model": "fine-gray", "cause": B}

BY_ARM = {"variables.group": ARM, "variables.cause": B, "variables.times": [2, 5.5]}
SIZES = {**BY_ARM, "show": "difference"}
ADJUSTED = {**SIZES, "adjust_for": [DOSE]}

# A name's first word is that of the result which leads. A choice may be one of the Variables tab.
# A third member is a function that gives another table, with its sections of the settings.
SCENARIOS = {
    "baseline_table": ("describe", {}),
    "baseline_table by group": ("describe", {**BY_ARM, "means": [DOSE], "overall": False, "differences": True}),
    "follow_up": ("describe", {**BY_ARM, "show": "follow-up", "quantiles": [0.25]}),
    "survival_in_focus": ("describe", {**BY_ARM, "show": "survival", "causes": [A, C], "limits": "band"}),
    "incidence_table": ("incidence", {**BY_ARM, "pvalue": False, "decimals": 0}),
    "incidence_table with strata": ("incidence", {**BY_ARM, "strata": [7]}),
    "time_lost": ("incidence", {**BY_ARM, "show": "time-lost"}),
    "incidence_table as released": ("incidence", {"by": [ARM], "causes": [A, B], "times": [2, 5.5], "limits": "band"}),
    "incidence stacked": ("incidence", {"show": "stacked", "variance": "greenwood", "risk_table": False}),
    "hazard": ("incidence", {"show": "hazard", "bandwidth": 4, "times": [3], "confidence_level": 0.9}),
    "hazard cumulative": ("incidence", {"show": "cumulative-hazard", "by": [7]}),
    "supremum": (
        "compare",
        {"first": B, "second": A, "alternative": "less", "ordering": "hazard", "interval": [1, 20]},
    ),
    "rank": (
        "compare",
        {"test": "rank", "scores": "early", "critical_values": True, "power_at": [200], "n_resamples": 99, "rng": 4},
    ),
    "supremum near": ("compare", {**BY_ARM, "near": DOSE, "weight": "incidence", "n_resamples": 99}),
    "all_causes": ("compare", {"test": "all-pairs", "n_resamples": 99}),
    "independence": ("compare", {"test": "independence", "first": C, "kind": "right-tail", "trend": "greater"}),
    "gray": ("groups", {"by": [7], "strata": [ARM], "rho": 1, "causes": [B], "adjust": "bonferroni"}),
    "logrank": ("groups", {**BY_ARM, "show": "logrank", "strata": [7]}),
    "logrank of any event": ("groups", {**BY_ARM, "show": "logrank", "any_cause": True}),
    "comparison": ("groups", {"by": [ARM, 7], "show": "difference"}),
    "comparison_in_focus": ("groups", {**SIZES, "draw": "difference", "limits": "band"}),
    "comparison_in_focus as ratios": ("groups", {**ADJUSTED, "draw": "ratio"}),
    "comparison_in_focus balance": ("groups", {**ADJUSTED, "draw": "balance", "estimator": "weighted"}),
    "comparison_in_focus overlap": ("groups", {**ADJUSTED, "draw": "overlap", "estimator": "doubly-robust"}),
    "tradeoff": ("groups", {**BY_ARM, "show": "tradeoff"}),
    "tradeoff of time lost": ("groups", {**ADJUSTED, "show": "tradeoff", "scale": "time-lost", "time": 8}),
    "tradeoff at all times": ("groups", {**BY_ARM, "show": "tradeoff", "scale": "curves", "n_resamples": 99}),
    "regression_table": ("regression", {**BY_ARM, "both_models": True}),
    "regression_table with terms": (
        "regression",
        {"show": "table", "covariates": [ARM, DOSE, 7], "splines": [DOSE], "interactions": [[ARM, 7]], "forest": True},
    ),
    "regression_table of fits": (
        "regression",
        {**COX, "show": "table", "both_models": True, "shared": [ARM], "time_varying": [DOSE]},
    ),
    "cox": ("regression", {**COX, "shared": [ARM], "references": [[ARM, ARMS[1]]], "strata": [7], "baseline": True}),
    "cox with terms": (
        "regression",
        {
            "covariates": [ARM, DOSE, 7],
            "categorical": [7],
            "splines": [DOSE],
            "interactions": [[ARM, 7]],
            "residuals": True,
            "term_tests": True,
        },
    ),
    "prediction_in_focus": ("regression", {**COX, "show": "prediction", "across": ARM, "times": [5], "bands": True}),
    "proportionality": ("regression", {**COX, "show": "proportionality", "term": DOSE, "ties": "breslow"}),
    "effects": ("regression", {**COX, "show": "effects"}),
    "adjusted": ("regression", {**COX, "show": "adjusted-test", "at": [[DOSE, 4.5]], "weight": "flat", "rng": 2}),
    "difference": ("regression", {**COX, "show": "difference", "first": C, "bands": True}),
    "ratio_in_focus without covariates": ("regression", {"show": "ratio", "times": [8]}),
    "holt": ("regression", {**COX, "show": "holt", "alternative": "greater"}),
    "fine_gray": (
        "regression",
        {**FINE_GRAY, "time_varying": [DOSE], "time_function": "sqrt", "censoring_groups": [7], "residuals": True},
    ),
    "fine_gray with strata": ("regression", {**FINE_GRAY, "fine_gray_strata": [7], "baseline": True}),
    "prediction by Fine–Gray": (
        "regression",
        {**FINE_GRAY, "show": "prediction", "across": DOSE, "across_values": [4, 6], "bands": True},
    ),
    "proportionality of Fine–Gray": ("regression", {**FINE_GRAY, "show": "proportionality", "transform": "log"}),
    **specialised_scenarios.SCENARIOS,
}
NEEDING_R = {
    "gray_in_r": ("groups", {"by": [ARM], "check_with_r": True}),
    "fine_gray_in_r": ("regression", {**FINE_GRAY, "show": "r-check"}),
}
