"""What the panel calls crstats' arguments, their values and its functions."""

from crwidgets._titles import TITLES


def control(label: str, tab: str | None = None) -> str:
    """With its tab, if messages in other tabs point to it."""
    return f"“{label}”" if tab is None else f"“{label}” in the {TITLES[tab]} tab"


def _data(label: str) -> str:
    return control(label, "data")


def _variables(label: str) -> str:
    return control(label, "variables")


LAYOUT, MERGE, FILTER = map(_data, ("What does the table hold?", "Merge or rename causes", "Keep only some rows"))
EDIT = _variables("Rename, label, order or cut a variable")
FIGURE = control("Figure options")

# Where the control's label differs between tabs, or would not fit into a sentence, there are words in its place.
ARGUMENTS: dict[str, str] = {
    "delimiter": _data("Between columns"),
    "decimal": _data("Decimal mark"),
    "thousands": _data("Thousands mark"),
    "encoding": _data("Encoding, such as cp1252"),
    "header_row": _data("Row with the column names"),
    "footer_rows": _data("Rows to skip at the end"),
    "missing": _data("Also missing"),
    "text_columns": _data("Columns of codes to keep as written"),
    "sheet": _data("Sheet or table"),
    "name": _data("Sheet or table"),
    "censored": "the list of censored outcomes in the Data tab",
    "entry": _data("Time of entry, if subjects joined late"),
    "id": _data("Subject ID, if one has several rows"),
    "counts": _data("Number of subjects that a row stands for"),
    "start": "the start date in the Data tab",
    "end": _data("Date of the event, or when last seen"),
    "duration": _data("Date of the event, or when last seen"),
    "last_seen": _data("If times are empty without an event: last seen"),
    "day_first": _data("03/04/2020 means"),
    "date_format": _data("Or the dates' pattern"),
    "weights": _variables("Sampling weights"),
    "cluster": _variables("Clusters"),
    "unknown": _variables("Events of unknown cause"),
    "unknown_depends_on": _variables("What explains why a cause is not known?"),
    "time": "the time",
    "times": "the times",
    "horizon": "the time limit",
    "interval": "the period",
    "cause": "the cause",
    "causes": "the chosen causes",
    "by": "the groups",
    "group": "the group to compare",
    "reference": "the reference",
    "strata": "the strata",
    "columns": "the covariates",
    "formula": "the model",
    "at": "the values of the covariates",
    "term": "the covariate",
    "order": "the order",
    "breaks": "the cut points",
    "bins": "the number of periods",
    "mark_breaks": "the mark's cut points",
    "mark_bins": "the number of the mark's levels",
    "bandwidth": "the width of the window",
    "decimals": "the number of decimals",
    "per": "the step of a ratio",
    "probabilities": "the percentages",
    "n": "the number of subjects",
    "power": "the power wanted",
    "adjust_for": control("Adjust for"),
    "censoring_groups": "the groups by which censoring differs",
    "censoring_by": control("Censoring differs by"),
    "confidence_level": control("Confidence level"),
    "n_resamples": control("Resamples"),
    "rng": control("Random seed"),
    "near": control("Only among subjects near one value of"),
    "weight": control("How the test weighs times"),
    "rho": control("Extra weight on early differences (rho)"),
    "shared": control("One effect for all causes (Cox)"),
    "time_varying": control("Let the effect change with time (Fine–Gray)"),
    "arm": control("Column of the two arms"),
    "control": control("Control arm"),
    "mark": "the mark",
    "marks": "the values of the mark",
    "missing_depends_on": control("What explains a missing mark, besides arm and time"),
    "cross_validate": control("Folds"),
    "alpha": control("Significance level"),
    "n_replicates": control("Simulated studies"),
    "max_n": control("Largest study to consider"),
    "censoring_rate": control("Rate of dropping out"),
    "censored_share": "the share censored",
    "follow_up": "the follow-up",
    "accrual": "the length of recruitment",
    "icc": control("Correlation within clusters (ICC)"),
    "size": "the size",
    "n_clusters": "the number of clusters",
    "lambda0": "the dependence",
    "a": "the hazard of cause 1",
    "b": "the hazard of cause 2",
    "c": "the dependence",
    "lambda1": "the hazard of cause 1",
    "lambda2": "the hazard of cause 2",
    "theta1": control("θ₁"),
    "theta2": control("θ₂"),
    "dpi": "the resolution",
    "font": control("Font"),
    "font_size": control("Size (points)"),
    "colors": control("Colours"),
    "linestyles": control("Lines"),
    "xlim": f"the range of the horizontal axis under {FIGURE}",
    "ylim": f"the range of the vertical axis under {FIGURE}",
    "xticks": "the marks of the horizontal axis",
    "yticks": "the marks of the vertical axis",
}

_METHOD = control("How the p-value is found")
_SCORES = control("Which failures should count?")
_WEIGHT = control("How the test weighs times")
_ESTIMATOR = control("By means of")
_LOOK_FOR = control("Look for")
_TRANSFORM = control("Scale of time for the check")
STANDARDISE = control("Standardise (untick only to match the original papers)")

# An argument with a value is an option of a control.
OPTIONS: dict[tuple[str, str], tuple[str, str]] = {
    ("method", "auto"): ("Best for this sample", _METHOD),
    ("method", "exact"): ("Exact", _METHOD),
    ("method", "resample"): ("Resampling", _METHOD),
    ("method", "asymptotic"): ("Large-sample", _METHOD),
    ("scores", "sign"): ("All alike (sign test)", _SCORES),
    ("scores", "early"): ("Early ones most", _SCORES),
    ("scores", "middle"): ("Those in the middle most", _SCORES),
    ("weight", "incidence"): ("As the incidence does", _WEIGHT),
    ("weight", "at-risk"): ("By the number at risk", _WEIGHT),
    ("variance", "greenwood"): ("Greenwood", control("Variance")),
    ("estimator", "standardized"): ("A model of the outcomes (standardisation)", _ESTIMATOR),
    ("estimator", "weighted"): ("A model of who is in which group (propensity weights)", _ESTIMATOR),
    ("estimator", "doubly-robust"): ("Both, of which one must be right (doubly robust)", _ESTIMATOR),
    ("kind", "concordance"): ("Any steady trend (concordance)", _LOOK_FOR),
    ("kind", "quadrant"): ("Later than average (quadrant)", _LOOK_FOR),
    ("kind", "right-tail"): ("Among late failures (right tail)", _LOOK_FOR),
    ("kind", "left-tail"): ("Among early failures (left tail)", _LOOK_FOR),
    ("transform", "km"): ("Kaplan–Meier", _TRANSFORM),
    ("transform", "rank"): ("Ranks", _TRANSFORM),
    ("ties", "efron"): ("Efron", control("Tied times")),
    ("model", "cox"): ("Each cause's hazard (Cox)", control("Model")),
    ("ordering", "hazard"): ("Failing within each period", control("The order concerns the chance of")),
    ("follow_up", "shortest"): ("The shortest", _data("If follow-up differs between causes, use")),
}

# Each with the tab that offers it.
FUNCTIONS = {
    "adjusted_test": ("the adjusted test of two causes", "regression"),
    "baseline_table": ("the table of the subjects at entry", "describe"),
    "cause_specific_cox": ("a Cox model", "regression"),
    "cause_specific_hazard": ("the estimate of the hazards", "incidence"),
    "compare_causes": ("the test of all causes", "compare"),
    "compare_groups": ("the comparison of the groups' risks", "groups"),
    "compare_with_r": ("the check against R", "groups"),
    "cumulative_incidence": ("the cumulative incidence", "incidence"),
    "efficacy_by_cause": ("the efficacy against each strain", "efficacy"),
    "efficacy_by_mark": ("the efficacy along a mark", "efficacy"),
    "event_free_survival": ("event-free survival", "describe"),
    "fine_gray": ("a Fine–Gray model", "regression"),
    "gray_test": ("Gray's test", "groups"),
    "incidence_table": ("the table of incidences", "incidence"),
    "independence_test": ("the test of a changing mix of causes", "compare"),
    "logrank_test": ("the log-rank test", "groups"),
    "ordered_incidence": ("the estimate under an order", "order"),
    "ordered_lr_test": ("the test of an order", "order"),
    "rank_test": ("the rank test", "compare"),
    "regression_table": ("the regression table", "regression"),
    "score_predictions": ("the scoring of predictions", "scores"),
    "supremum_test": ("the supremum test", "compare"),
    "tipping_point": ("the tipping point", "unknown"),
}


def option(argument: str, value: str) -> str:
    label, chooser = OPTIONS[argument, value]
    return f"“{label}” under {chooser}"


def function(name: str) -> str:
    words, tab = FUNCTIONS[name]
    return f"{words} in the {TITLES[tab]} tab"
