"""Every view of the specialised tabs, in the form of scenarios.py. A third member gives the data."""

from functools import cache

import numpy as np

import crstats as cr
from tests.support import AWKWARD_LABELS
from tests.widgets.support import ARM, DOSE

A, B, C = AWKWARD_LABELS


@cache
def vaccinees():
    """All the infected, and few of the rest."""
    trial = cr.datasets.vaccine_trial()
    data = {"time": "months", "cause": "infection", "censored": ["none"]}
    unknown = {"unknown": [{"outcome": "unsequenced"}], "unknown_depends_on": ["arm", "viral_load"]}
    kept = trial[(trial["infection"] != "none") | (trial.index % 30 == 0)].reset_index(drop=True)
    return kept, {"data": data, "variables": {"group": "arm", "unit": "months", "times": [12, 24], **unknown}}


@cache
def patients():
    table = cr.datasets.mgus2().head(400)[["months", "cause", "age", "sex"]]
    table["risk"] = 1 / (1 + np.exp(-(table["age"] - 80) / 15))
    data = {"time": "months", "cause": "cause", "censored": ["censored"]}
    return table, {"data": data, "variables": {"cause": "death", "unit": "months", "times": [24, 60]}}


MARK = {"mark": "distance"}
MODEL = {"covariates": ["age", "sex"], "cross_validate": 2}
COLUMN = {"models": ["columns"], "risks": ["risk"], "horizon": 60}
QUICK = {"first": A, "second": B, "n_replicates": 10, "n": [40], "show": "power"}
CLUSTERED = {"icc": 0.1, "cluster_size": 4, "randomized": "clusters"}

SCENARIOS = {
    "order_test": ("order", {"order": [C, A], "breaks": [5], "ordering": "hazard", "null_law": True}),
    "order_test by mark": ("order", {"mark": DOSE, "mark_order": "decreasing", "mark_bins": 2, "bins": 2}),
    "ordered": ("order", {"show": "curves", "order": [A, B], "times": [5], "bands": True, "precision": True}),
    "efficacy": ("efficacy", {"arm": ARM, "causes": [A, B], "adjust_for": [DOSE], "strata": [7], "threshold": 0.3}),
    "risks_of_arms": ("efficacy", {"show": "cumulative", "threshold": 0.3}, vaccinees),
    "sieve": ("efficacy", {"show": "sieve", "arm": ARM}),
    "trend": (
        "efficacy",
        {"show": "trend", "arm": ARM, "order": [C], "trend_scores": [1, 2, 5], "alternative": "less"},
    ),
    "mark_efficacy": (
        "efficacy",
        {**MARK, "show": "mark", "marks": [5], "bands": True, "coefficients": True},
        vaccinees,
    ),
    "mark_sieve": ("efficacy", {"show": "mark-sieve", "arm": ARM, "mark": DOSE, "alternative": "greater"}),
    "mark_check": ("efficacy", {**MARK, "show": "mark-check"}, vaccinees),
    "tipping": ("unknown", {"alternative": "less", "interval": [0, 20], "n_resamples": 99}, vaccinees),
    "tipping of groups": ("unknown", {"show": "groups", "cause": "distant"}, vaccinees),
    "scores": ("scores", {**MODEL, "models": ["cox", "fine-gray"], "show": "time"}, patients),
    "scores of a column": ("scores", {**COLUMN, "curve": True}, patients),
    "scores as a ROC curve": ("scores", {**COLUMN, "show": "roc", "curve": True, "metrics": ["auc"]}, patients),
    "scores as net benefit": (
        "scores",
        {"covariates": [ARM, DOSE, 7], "cross_validate": 2, "times": [5], "show": "decision", "thresholds": [0.1]},
    ),
    "power": ("plan", {**QUICK, "first_hazards": [0.2, 0.4], "breaks": [1], "alternative": "greater"}),
    "power of Gray's test": ("plan", {**QUICK, "test": "gray"}),
    "power of the adjusted test": ("plan", {**QUICK, "test": "adjusted", "n_replicates": 3}),
    "power of a trial": ("plan", {**QUICK, **CLUSTERED, "test": "cox", "model": "risks", "n_replicates": 3}),
    "size": (
        "plan",
        {
            **QUICK,
            "show": "sample-size",
            "test": "rank",
            "model": "block-basu",
            "first_hazards": [1],
            "n_replicates": 100,
        },
    ),
    "simulated_incidence": ("plan", {"show": "example", "model": "gumbel", "censored_share": 0.4}),
    "simulated_incidence from risks": ("plan", {"show": "example", "model": "risks", "accrual": 1, "dropout": 0.1}),
}
NOT_IN_THIS_CODE = {}
