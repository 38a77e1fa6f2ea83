"""crstats' messages reach a clinician without code, with their cautions whole and the user's own text untouched."""

import ast
import re
import warnings
from functools import cache
from pathlib import Path

import pytest

import crstats as cr
import crwidgets
from crwidgets._plain_words import in_plain_words
from crwidgets._plain_words.names import ARGUMENTS, OPTIONS, option
from crwidgets._plain_words.phrases import PHRASES
from crwidgets._titles import TITLES
from tests.widgets import support
from tests.widgets.harvest import messages
from tests.widgets.specialised_scenarios import patients, vaccinees

CODE = re.compile(
    r"\w=|[a-z]_[a-z]|[a-z]{4}\(|(^|\s)\.(?!sas7|xpt)[a-z]|\]=|(risk|hazards)\[|[sS]ample\.\w|crstats\.\w|^[a-z_]+: |"
    r"\b(None(?! of)|True(?! cum)|False|NaN|Sample(?! size| quant| of)|dict|DataFrame|pandas|(?<!one )[Pp]ass)\b"
)
# No click leads into these modules, or to a message of theirs.
MODULES_OF_CODE = (
    *("r/cmprsk/", "r/objects/", "tables/writers/", "tables/_report", "_files", "_progress", "display/_axes"),
    *("formula/_syntax", "formula/_formula", "formula/_expressions", "formula/_categories"),  # the panel writes these
    *("studies/_procedures", "studies/_workers", "inference/_score_functions", "display/_references"),
)
# Nor to the messages with these words: they refuse a type, an argument or a combination that no control gives.
WORDS_OF_CODE = [
    *("must be True", "True or False", "True, False or", "must be a dict", "takes a dict", "must be a list. Write"),
    *("must be a crstats.Sample", "must be the result of", "must be a formula", "must be a pandas", "must be a model"),
    *("CRSTATS_THREADS", "collect()", "call crstats.read_table", "source is text", "open it with mode", "catalog="),
    *("difference=", "With mark=, give either", "unknown lists no causes", "from_dates needs", "must be a word such"),
    *("has no unit to convert", "in_units", "ax=", "pvalue=", "width=", "span=", "does not apply to kind="),
    *('estimator="crude"', "needs confounders", 'censoring="pooled"', "by must name", 'is for test="supremum"'),
    *("a dict of names", "A dict needs", "go in a dict", "to_numpy", "sample.data", "cross_validate needs a fit"),
    *("degree=", "intercept=", "Say at which values", "time_varying gives", "needs near=", "n and alpha must"),
    *("approximate_power needs", "scores= gave", "weight= must take", "applies to a Sample", "needs mark="),
    *("Fit again without causes=", "at= needs a model", "robust=", "coefficients=", "shares=", "dropout="),
    *("models holds a model", "accrual needs", "censoring_rate or censored_share", "competing=", "Give either size"),
    *("randomized=", "these models of crstats.simulate", "In replicate", "sample_size takes", "picks one of several"),
    *("takes no rng", "test=True", "columns must list", "continuous=", "is for fitting models"),
]
# These are for the user to type into R, or are the user's own name and value.
MEANT = ["install.packages", "lies far outside the data"]


@cache
def reachable():
    return [
        text
        for module, text in dict.fromkeys(messages())
        if not (module.startswith(MODULES_OF_CODE) or any(words in text for words in WORDS_OF_CODE + MEANT))
    ]


def shows_code(text):
    return CODE.search(re.sub("“[^”]*”|'[^' ]*'", "", text))


def test_no_message_that_a_click_can_reach_shows_code():
    assert sum(bool(shows_code(text)) for text in reachable()) > 250
    assert [plain for text in reachable() if shows_code(plain := in_plain_words(text))] == []


def test_every_number_that_is_checked_has_a_name():
    """Their messages are made from the name that the check is given."""
    source = "".join(path.read_text("utf-8") for path in Path(cr.__file__).parent.rglob("*.py"))
    checked = set(re.findall(r'check_(?:count|positive|probability|rate)\("(\w+)"', source))
    without_control = {"conf_int", "digits", "max_bytes", "maxiter", "maxtime", "min_n", "gtol", "ntp", "q", "width"}
    assert len(checked) > 20 and checked - without_control <= ARGUMENTS.keys()


def test_plain_words_stay_as_they_are():
    for text in reachable():
        assert in_plain_words(plain := in_plain_words(text)) == plain


def test_only_a_sentence_with_code_changes():
    """So no caution can be lost along with a remedy."""
    for text in reachable():
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", text):
            if not re.search(r"[=_(]|\.[a-z]|\b(Sample|[Pp]ass|None|dict|formula)\b|^[a-z]+\b", sentence):
                assert sentence.strip() in in_plain_words(text) or any(each in sentence for each in REWORDED)


REWORDED = (
    "Build the sample from",
    "make it categorical",
    "make the cause column",
    "write 30% as 0.3",
    "7 is 'x'.",
    "flat list",
    "unit of breaks",
    "dpi",
    "add up to",
    "The sum must lie",
)


def test_every_phrase_is_still_one_of_crstats():
    root = Path(cr.__file__).parent
    composed = re.compile(
        r"needs finite|^the sample's (weights|cluster)|^(risk|hazards)\[|^hazards\[| and cluster=|^it drifts with"
    )  # from parts
    source = "".join(path.read_text("utf-8") for path in root.rglob("*.py"))
    texts = "\n".join(text for _, text in messages()) + source
    assert [fixed for fixed, *_ in PHRASES if fixed.strip() not in texts and not composed.search(fixed)] == []


def test_every_control_that_is_named_exists():
    def labels(pattern):
        trees = (ast.parse(path.read_text("utf-8")) for path in Path(crwidgets.__file__).parent.glob(pattern))
        return {node.value for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Constant)}

    anywhere = labels("*.py") | labels("tabs/*.py")
    in_tab = {title: labels(f"tabs/_{tab}*.py") for tab, title in TITLES.items()}
    texts = [*ARGUMENTS.values(), *(option(*key) for key in OPTIONS), *(replacement for *_, replacement in PHRASES)]
    named = {found for text in texts for found in re.findall(r"“([^”]*)”(?: in the ([\w ]+?) tab)?", text)}
    assert len(named) > 80
    assert [(label, tab) for label, tab in named if label not in in_tab.get(tab, anywhere)] == []


def provoked(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            action()
        except cr.Error as error:
            return str(error)
    return " ".join(str(each.message) for each in caught)


def cohort(**options):
    table = patients()[0].assign(n_resamples=1.0, **{"a=b": 2.0, "centre": lambda rows: rows.index % 40})
    return cr.Sample(table, time="months", cause="cause", censored="censored", **options)


def trial():
    return cr.Sample(vaccinees()[0], time="months", cause="infection", censored="none", unknown="unsequenced")


PAIR = ("death", "progression")
PROVOKED = [
    (
        lambda: cr.supremum_test(cohort(), PAIR, method="resample", n_resamples=0),
        "“Resamples” (0) must be a whole number, at least 1.",
    ),
    (
        lambda: cr.supremum_test(cohort(), PAIR, interval=(50, 20)),
        "The period (50, 20) must start at 0 or later, and end after it starts.",
    ),
    (
        lambda: cr.rank_test(cohort(cluster="centre"), PAIR, method="exact"),
        "The rank test with “Exact” under “How the p-value is found” cannot allow for the clusters in 'centre'.",
    ),
    (
        lambda: cr.gray_test(trial(), "arm"),
        "Gray's test cannot allow for the sample's 184 failures of unknown cause, and leaving such failures out would",
    ),
    (lambda: cr.efficacy_by_cause(trial(), "region"), "Keep the control and one other arm with “Keep only some rows”"),
    (
        lambda: cr.efficacy_by_cause(cohort(), "sex"),
        "sex = F was taken as the control, as it comes first. Set “Control",
    ),
    (
        lambda: cr.efficacy_by_cause(trial(), "arm", causes=["matched", "near"]),
        "the efficacy is biased. Tick the causes that they may be under “Events of unknown cause” in the Variables",
    ),
    (lambda: cr.cause_specific_cox(cohort(), ["age", "n_resamples"]), "'n_resamples' is 1 in every row in use"),
    (lambda: cr.cause_specific_cox(cohort(), ["age", "a=b"]), "'a=b' is 2 in every row in use"),
    (lambda: cr.time_lost(cohort(), horizon=9999), "The time limit (9999) lies past the end of follow-up"),
    (lambda: cr.score_predictions(cohort(), {"age": "age"}, time=60, cause="death"), "'age' lies outside 0 to 1"),
    (lambda: cr.simulate.piecewise({"a": -1, "b": 1}), "The hazard of 'a' (-1) must be a finite number, 0 or more."),
    (
        lambda: cr.simulate.from_risks({"a": 0.95, "b": 0.1}, time=1),
        "add up to 105%. The sum must lie above 0 and below 100%",
    ),
    (
        lambda: cr.cumulative_incidence(cohort()).plot(linestyles=["solid"]),
        "There are too few kinds of line for 2 curves. Change “Lines” under “Figure options”.",
    ),
    (lambda: cr.simulate.from_risks({"a": 1.2}, time=1), "The risk of 'a' must lie from 0 up to, but not, 100%."),
    (
        lambda: cr.Sample({"t": [1, 2], "c": ["a", "b"]}, time="t", cause="c"),
        "Say which of them mean that no failure was seen, or tick “None: every subject had an event” in the Data tab.",
    ),
]


@pytest.mark.parametrize(("action", "words"), PROVOKED, ids=[words[:30] for _, words in PROVOKED])
def test_real_messages(action, words):
    message = provoked(action)
    assert shows_code(message) or "write 30%" in message or "below 1," in message
    assert words in in_plain_words(message) and not shows_code(in_plain_words(message))


@pytest.mark.parametrize(
    "text",
    [
        "The efficacy of arm = a=b compared with placebo, adjusted for time_days, n_resamples and follow_up, is 3%.",
        "At weight=70, time=5, sex=F, the risk of 'use method=\"exact\"' is 4%. That of 'censored=' is 2%.",
        "weight=200 lies far outside the data (40 to 120), so the result rests on extrapolation.",
        "weight=200 is too far from the data for its hazards to be computed.",
        "Saved C:\\trials\\cluster=\\gray_test.docx and /home/me/censored=/tipping_point.csv.",
        "The groups' labels are 'Use gray_test', \"Gray's: see .bands()\" and “formula: the rest”.",
        "n_resamples",
        "group: missing for 3 subjects in all.",
        "Proportional hazards: the ratio for max_n is 2, and for sample_size 3.",
    ],
)
def test_the_users_text_stays(text):
    assert in_plain_words(text) == text


def test_a_plan_names_its_test_and_its_model_in_words(no_drawing):
    panel = crwidgets.explore(tabs="plan")
    panel.set("plan", test="rank", alternative="greater", first_hazards=[0.4], n_replicates=100)
    support.press(panel, "Run")
    text = support.text(panel).partition("Assumptions")[0]
    assert "Under the model, the rank test needs about" in text and not shows_code(text)
    assert "Piecewise constant hazards ('relapse': 0.4, 'death': 0.1; follow-up 5" in text
    methods = in_plain_words(panel.results["size"].methods)
    assert "the rank test of 'relapse' against 'death' ('sign' scores, one-sided, that the first is higher)" in methods
    assert not shows_code(methods)


def test_the_facts_under_a_table_show_no_code():
    fit, stages = cr.cause_specific_cox(cohort(), "age"), cohort().data.assign(stage=lambda rows: rows.index % 3)
    model = cr.simulate.trial({"control": {"a": 0.4}, "treated": {"a": 0.2}}, time=1)
    results = [
        *(fit.check_proportionality(transform=transform) for transform in ("km", "rank", "log")),
        cr.gray_test(cr.Sample(stages, time="months", cause="cause", censored="censored"), "stage"),
        cr.power(cr.cause_specific_cox, {"planned": model}, 200, options={"formula": "group"}, n_replicates=2),
    ]
    facts = [in_plain_words(value) for result in results for value in result.tables["Facts"]["value"]]
    assert [each for each in facts if re.search(r"\(t\)| \.[a-z]|\[treated", each)] == []
    assert "a, treated against control" in facts and "for a Cox model of 'a' with" in in_plain_words(
        results[-1].reading
    )
