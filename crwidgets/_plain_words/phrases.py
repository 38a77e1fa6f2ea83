"""Turns of phrase that no rule can reword, mostly remedies that take another form in the panel, or none.

"…" stands for any words within a sentence, and \\1 repeats them.
"""

import re

from crwidgets._plain_words.names import ARGUMENTS as A
from crwidgets._plain_words.names import EDIT, FIGURE, FILTER, LAYOUT, MERGE, STANDARDISE, control, function
from crwidgets._plain_words.rules import QUOTED

_WORDS = rf"((?>{QUOTED}|(?!\. ).)+?)"  # which never run on into the next sentence
_BANDS = control("Limits for the whole curves (bands)")
_OVERLAP, _BALANCE = control("Overlap of the groups"), control("Balance of the covariates")
_NO_CENSORING = control("None: every subject had an event", "data")
_EMPTY = "“(empty cell)”"
_DATES = f"choose “Dates and an outcome” under {LAYOUT}"
_STRAINS = control("Causes that are strains (untick others, such as death)")
_CATEGORY = f"{control('Type')} under {EDIT}"

_READING = {
    "If these mark missing values, pass missing={…}.": f"If these mark missing values, list them in {A['missing']}.",
    "Pass missing={…} if it marks a missing value, or missing={…} if not.": (
        f"If it marks a missing value, list it in {A['missing']}."
    ),
    "pass text_columns=[…].": rf"list \1 in {A['text_columns']}.",
    "Pass decimal=… for the first, or thousands=… for the second.": (
        rf"Set {A['decimal']} to \1 for the first, or {A['thousands']} to \2 for the second."
    ),
    "decimal= and thousands= are both": "The decimal mark and the thousands mark are both",
    "do not fit decimal= and thousands=": "do not fit the decimal and thousands marks set in the Data tab",
    "Read the file with read_table, whose decimal= and thousands= say": f"Say in {A['decimal']}",
    "with footer_rows=1": f"by setting {A['footer_rows']} to 1",
    "if they are data, pass 0": "if they are data, set it to 0",
    ", or raise max_bytes=": "",
    ", as by drop_duplicates": "",
    " See list_tables.": "",
    ": read the .sas7bdat file, and pass this one as catalog=": ": open the .sas7bdat file instead",
    "open it with pandas.read_feather, or save": "save",
    "and pass its path": "and give its path",
    "source=… is a web address": r"\1 is a web address",
}
_DATA = {
    ", with censored=<a label or a list>, or censored=None if none does": f", or tick {_NO_CENSORING}",
    "censored=None confirms that": f"confirm that with {_NO_CENSORING}",
    'pass censored=""': f"tick {_EMPTY} in {A['censored']}",
    'censored="" censors': f"ticking {_EMPTY} censors",
    '; "" stands for an empty cell': f", where {_EMPTY} can be ticked",
    "censored=… does not occur": r"The censored outcome \1 does not occur",
    "unknown=… does not occur": r"The outcome \1, ticked as of unknown cause, does not occur",
    " of unknown cause (unknown=)": " of unknown cause",
    "Give the sample the causes that they may be, as in unknown={…}.": (
        f"Tick the causes that they may be under {A['unknown']}."
    ),
    "say so in the sample, as in unknown={…}.": f"say so under {A['unknown']}.",
    "by the sample's unknown=,": f"by what is ticked under {A['unknown']},",
    "give it to Sample as unknown=": f"tick it under {A['unknown']}",
    "causes needs labels that": "The causes need names that",
    "causes has … entries, and": r"There are \1 causes, and",
    "merge_causes would join": "The merge would join",
    "merge_causes lists no causes": "The merge lists no causes",
    "merge_causes names": "The merges name",
    " with merge_causes": f" under {MERGE}",
    "time=… holds only …, while cause=… holds": r"The time column \1 holds only \2, while the outcome column \3 holds",
    "whether time= and cause= are swapped. If not, make the cause column categorical.": (
        "whether the two are swapped in the Data tab."
    ),
    "counts says how many": f"{A['counts']} says how many",
    "Use Sample.from_dates, which takes a unit.": f"For these, {_DATES}.",
    "use Sample.from_dates": _DATES,
    "pass them to Sample": f"choose “A time and an outcome” under {LAYOUT}",
    "pass Sample(data, time=..., cause=...)": f"choose “A time and an outcome” under {LAYOUT}",
    ", put the levels in the index, or pass table.to_numpy()": (
        f", set {control('Column that names the causes or levels', 'data')}"
    ),
    "sample must be a Sample or a table that holds only counts.": "The table must hold only counts.",
    "sample must be a Sample, or a pandas DataFrame or array of counts with": "The table of counts must have",
    ", for example with Series.dt.tz_localize": "",
    "Pass day_first=True or day_first=False.": f"Say which under {A['day_first']}.",
    "use strptime's codes, such as": "a pattern such as",
    "or make it categorical if": f"or make it a category with {_CATEGORY} if",
    "or name it in categorical= if": f"or make it a category with {_CATEGORY} if",
    "Build the sample from the rows of the control and one other arm, or merge arms.": (
        f"Keep the control and one other arm with {FILTER}, or merge arms in the Variables tab."
    ),
    "build a Sample from the rows of one of its groups": f"keep one of its groups with {FILTER}",
    "Build a Sample from the rows with one of them": f"Keep one of them with {FILTER}",
    "the sample's weights=… and cluster=….": r"the weights in \1 and the clusters in \2.",
    "the sample's weights=….": r"the weights in \1.",
    "the sample's cluster='…'.": r"the clusters in '\1'.",
    "Give the strata as the sample's cluster=": f"Choose the strata's column as {A['cluster']}",
}
# The panel has no landmarks.
_LANDMARKS = {
    "Start at a later time: sample.landmark(…) describes those who have not failed by ….": "",
    " Give them one start with sample.landmark(…).": "",
    " Start later with Sample.landmark.": "",
    ", or start later with Sample.landmark": "",
    ", or that at a later time with sample.landmark(time)": "",
    " Keep the subjects who are under follow-up at a common time, and use sample.landmark(time).": "",
}
_CURVES = {
    "Use .at(times) elsewhere.": "Elsewhere, use the limits for each time.",
    "use .bands()": f"tick {_BANDS}",
    "Call ordered_incidence on the pair of interest.": "Include only the pair of interest.",
    " For the …, see .at(…).": "",
    " by the horizon (n_event)": " by the horizon",
    "leave cause= out for survival": "count every cause as an event for survival",
    "Leave cause= out for survival": "Count every cause as an event for survival",
    "check causes= and censored=": f"check the chosen causes, and {A['censored']}",
    "Check that order= lists": "Check that the order lists",
    "Use None for an open end": "Leave an end empty for no limit",
    "must hold two times with 0 <= start < stop": "must start at 0 or later, and end after it starts",
    "Check the unit of breaks": "Check the unit of the cut points",
    "a flat list of numbers": "numbers",
    ", a numpy Generator, or None for a fresh seed": "",
    "times holds … values. Give from": r"There are \1 times. Give from",
    "times must hold from": "There must be from",
    " time=…. Choose": r" time \1. Choose",
    "At time=… the": r"At time \1 the",
}
_TESTS = {
    "Use standardize=True.": f"Tick {STANDARDISE}.",
    "With standardize=False,": "Without standardising,",
    "with standardize=False": "without standardising",
    "standardize=False changes": "Not standardising changes",
    "and standardize=False cannot allow for weights, clusters, unknown causes or near=": (
        "cannot, without standardising, allow for weights, clusters, unknown causes or a window of a covariate"
    ),
    "the weights of near=": "the weights of a covariate's window",
    "Pass interval=(…, None), or a later start, with standardize=True.": (
        rf"Start the period at \1 or later, and tick {STANDARDISE}."
    ),
    "Pass a bandwidth above …, or another value": rf"Set {control('Give or take')} above \1, or choose another value",
    "for times pass interval=": "for times set the period",
    "delayed entry or weight= makes": "delayed entry or the weighing of times makes",
    'ordering="hazard" or with weight=': "a one-sided question on the hazards, or with weight=",
    'supremum_test with alternative="less" for two causes, compare_causes for several, or ordered_incidence for': (
        f"a one-sided question in the Compare causes tab for two causes, {function('compare_causes')} for several, or "
        "the curves of this tab for"
    ),
    "A one-sided supremum_test": "A one-sided supremum test in the Compare causes tab",
    "supremum_test with interval= on": f"{function('supremum_test')} on",
    "supremum_test with interval= compares": f"With a chosen period, {function('supremum_test')} compares",
    "which extends rank_test": "which extends the rank test",
    "were compared by rank_test": "were compared by the rank test",
    "n and n_event are heads": "subjects and events are plain counts",
    "or plot cause_specific_hazard": f"or look at {control('When is the risk highest? (hazard)', 'incidence')}",
    "which plot() shows": "which the figure shows",
    " of .pairs": " of the table of pairs",
    "see .pairs": "see the table of pairs",
    "(use rho=0)": f"(set {A['rho']} to 0)",
    "Use rank_test with method=": "Use method=",
    "cumulative_incidence, supremum_test, cause_specific_cox and compare_groups can.": (
        "Cumulative incidences, the supremum test, Cox models and the comparison of the groups' risks can."
    ),
    'cause_specific_cox(sample, "1").baseline_hazard() gives': (
        "A Cox model without covariates in the Regression tab gives"
    ),
    "without cause= this test is for any failure": "this test can still compare failures from any cause",
}
_MODELS = {
    "See .overlap.": f"See {_OVERLAP}.",
    "See .balance. Splines or interactions in adjust_for may lessen it.": f"See {_BALANCE}.",
    'estimator="weighted" or "doubly-robust"': 'estimator="weighted" or estimator="doubly-robust"',
    "adjust_for names": f"{A['adjust_for']} includes",
    "strata names …, which holds": r"The strata include \1, which holds",
    "Give compare_groups some in adjust_for=": f"Tick some under {A['adjust_for']}",
    ", with the strata among its adjust_for,": ", adjusted for the strata,",
    "rests on compare_groups": "rests on a comparison of the arms' risks",
    "censoring_groups makes": "The columns by which censoring differs make",
    "Name the column in censoring_groups=": f"Tick the column under {control('Censoring differs by (Fine–Gray)')}",
    "or cause_specific_cox, which": f"or {function('cause_specific_cox')}, which",
    "formula names no covariates": "The model has no covariates",
    "columns names no covariates": "The table has no covariates",
    ": see check_proportionality()": f": see {control('Are the effects constant over time?', 'regression')}",
    "predict needs finite": "A prediction needs finite",
    "risk needs finite": "A prediction needs finite",
    "check_proportionality needs finite": "The check of constant effects needs finite",
    "model of this formula": "model of these covariates",
    "but predict() does": "but the predicted incidence does",
    " In a power or an interaction of a covariate far from 0, use center(x).": "",
    " Lower df, or give knots=.": " Do not let this effect bend.",
    "Merge some, or use cut().": "Merge some, or cut it into groups in the Variables tab.",
    "Choose another, such as np.log1p in place of the logarithm.": "Choose another.",
    " Add a term such as I(time >= …), with your time column, to unknown_depends_on.": "",
    " A rare cause can be merged with another, or left out with causes=.": (
        f" A rare cause can be merged under {MERGE}."
    ),
    "at has … levels, and the limit": r"The covariates have \1 sets of values, and the limit",
    "it drifts with km(t)": "it drifts with the Kaplan–Meier transform of time",
    "it drifts with rank(t)": "it drifts with the rank of time",
    "it drifts with log(t)": "it drifts with the logarithm of time",
    "transform has the same value": "The scale of time has the same value",
    "Ask for a single level in at=": "Ask for one value of each covariate",
    "alternative=… needs a single covariate level in at=": "A one-sided question needs one value of each covariate",
    "Give typical values of the covariates in at=": "Give typical values of the covariates",
    "Fit with ties=": "Use ties=",
    "Name some with causes=": "Tick fewer",
    "Compare fewer causes, with causes=": "Compare fewer causes",
    "Name one with group=": "Compare fewer",
    'Choose some with group=, or use kind="curves"': "Use fewer groups, or do not stack the curves",
    "Test the terms with the larger fit's test_terms()": "Test the added predictors in the Regression tab",
}
_SPECIALISED = {
    "name the causes that have marks in causes=": f"untick it under {_STRAINS}",
    "are from those in causes=": "are from the ticked strains",
    "a stratum or in …. Name": "a stratum, or among what explains a missing mark. Name",
    "scores must give one number": "The distances must give one number",
    "threshold=… must be an efficacy below 1: write 0.3 for 30%.": "The efficacy to exceed must be below 100%.",
    "thresholds=… must be risks from 0 up to, but not, 1.": (
        "The risks to treat from must be from 0 up to, but not, 100%."
    ),
    " is …. It must lie from 0 up to, but not, 1: write 30% as 0.3.": " must lie from 0 up to, but not, 100%.",
    "risk['…']": r"'\1'",
    'risk["…"]': r'"\1"',
    "cross_validate splits subjects, but each row stands for several (counts=…).": (
        r"Cross-validation splits subjects, but each row stands for several (column \1)."
    ),
    "ask for metrics='brier'": "tick only the Brier score",
    "before, such as time=": "before, such as ",
    "hazards[…] has …, but breaks makes": r"The hazard of \1 has \2, but the times of change make",
    "hazards[…]=… must": r"The hazard of \1 (\2) must",
    "hazards: … is the label": r"\1 is the label",
    "Give follow_up.": "Give a length of follow-up.",
    " (see n_undefined)": "",
    "must exceed alpha=…, which": r"must exceed the significance level (\1), which",
    "even max_n=… is too few": r"even \1 subjects are too few",
    "within max_n=…, where": r"within \1 subjects, where",
    "is reached at min_n=…, so fewer subjects may do. Lower min_n to see.": (
        r"is reached with \1 subjects, so fewer may do."
    ),
    "with power()": f"under {control('What power would I have?')}",
    " near n=…, so": r" near \1 subjects, so",
    "simulated at n=… falls": r"simulated at \1 subjects falls",
    "target at n=…, but": r"target at \1 subjects, but",
}
_FIGURES = {
    "linestyles= holds …, but the plot needs …: one for each of …. Give more, or a dict by label.": (
        rf"There are too few kinds of line for \2 curves. Change {A['linestyles']} under {FIGURE}."
    ),
    "colors= and grayscale=True contradict": "Colours and black and white contradict",
    ", as in size=170": f" under {FIGURE}",
    "At dpi=… the": r"At \1 pixels per inch the",
    "Lower dpi or size": "Lower the resolution or the size",
    ", also with percent=True": "",
    "a list, or a dict by label, of Matplotlib's": "a list of",
    ", or a dict by label": "",
}


def _compiled(phrase: str, replacement: str) -> tuple[str, re.Pattern[str], str]:
    """With its longest fixed words, which are quicker to look for. A full stop is no decimal point."""
    pattern = re.escape(phrase).replace("…", _WORDS) + r"(?!\d)" * phrase.endswith(".")
    return max(phrase.split("…"), key=len), re.compile(r"(?<![\w./\\])" * phrase[0].isalpha() + pattern), replacement


PHRASES = tuple(
    _compiled(*each)
    for topic in (_READING, _DATA, _LANDMARKS, _CURVES, _TESTS, _MODELS, _SPECIALISED, _FIGURES)
    for each in topic.items()
)
