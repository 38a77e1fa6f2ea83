from functools import partial

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from matplotlib.figure import Figure

import crstats as cr
from crstats.inference._supremum_statistic import supremum_batch
from tests.inference.direct import (
    all_flips,
    assert_near_resampled,
    batch_arrays,
    life_table,
    make,
    random_table,
    sample_from,
)
from tests.support import AWKWARD_LABELS, assert_result_contract, grouped, mice, sample_of, tables

CANCERS = ("sarcoma", "lymphoma")
FORMS = [
    {"alternative": "two-sided"},
    *({"alternative": way, "ordering": kind} for way in ("less", "greater") for kind in ("incidence", "hazard")),
]


def suprema(moves, alternative, ordering="incidence"):
    path = np.cumsum(np.insert(moves, 0, 0, axis=-1), axis=-1) * (-1 if alternative == "greater" else 1)
    if alternative == "two-sided":
        return np.abs(path).max(axis=-1)
    if ordering == "incidence":
        return path.max(axis=-1)
    return np.tril(path[..., :, None] - path[..., None, :]).max(axis=(-1, -2))


def test_hoel_values():
    early = cr.supremum_test(mice(), CANCERS, alternative="less", interval=(0, 500))
    late = cr.supremum_test(mice(), CANCERS, alternative="greater", interval=(500, None))
    whole = cr.supremum_test(mice(), CANCERS, standardize=False)
    merged = mice(None).merge_causes({"cancer": CANCERS})
    other = cr.supremum_test(merged, ("other", "cancer"), alternative="less", method="asymptotic")
    statistics = [test.statistic for test in (early, late, whole, other)]
    assert statistics == pytest.approx([3.692215, 5.811372, 2.769958, 23 / np.sqrt(99)], abs=5e-7)
    assert other.pvalue == pytest.approx(0.020800, abs=5e-7)
    assert (early.n_event, early.peak_time) == ((4, 22), 432)


def test_six_rows_by_hand():
    # Time 0: Y = 6, S = 1. Time 2: Y = 5, S = 5/6, two failures and a censoring. Time 4: Y = 2, S = 1/2.
    result = cr.supremum_test(make([0, 2, 2, 2, 4, 5], [2, 1, 2, 0, 2, 3]), (1, 2), alternative="less")
    path = np.cumsum([np.sqrt(1 / 6), 0, np.sqrt(1 / 4)]) / np.sqrt(1 / 6 + 2 / 6 + 1 / 4)
    pd.testing.assert_frame_equal(result.process, pd.DataFrame({"time": [0.0, 2, 4], "estimate": path}))
    assert result.statistic == pytest.approx(path[-1])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("interval", "entry"), [((0, np.inf), False), ((4, 15), False), ((3, np.inf), True)])
def test_statistic_equals_the_papers_formula(form, interval, entry):
    table = random_table(1, causes=3, tied=True, entry=entry)
    life = life_table(table).query("@interval[0] <= time < @interval[1]")
    weight = np.sqrt(life.survival * life.at_risk / 40)
    raw = np.sqrt(40) * suprema((weight * (life.d2 - life.d1) / life.at_risk).to_numpy(), **form)
    growth = (life.survival * (life.d1 + life.d2) / life.at_risk).sum()
    for standardize, expected in ((False, raw), (True, raw / np.sqrt(growth))):
        result = cr.supremum_test(sample_from(table), (1, 2), interval=interval, standardize=standardize, **form)
        assert result.statistic == pytest.approx(expected)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("awkward", [False, True])
def test_pvalue_equals_enumeration(form, awkward):
    table = random_table(2, n=14, causes=3, censored=awkward, tied=awkward)
    life, flips = life_table(table), all_flips(table["cause"].to_numpy())
    at_time = table["time"].to_numpy()[:, None] == life.time.to_numpy()
    step = np.sqrt(life.survival / life.at_risk).to_numpy()
    heights = suprema(((flips == 2).astype(int) - (flips == 1)) @ at_time * step, **form)
    expected = (heights >= suprema((life.d2 - life.d1).to_numpy() * step, **form) - 1e-12).mean()
    assert_near_resampled(cr.supremum_test(sample_of(table), (1, 2), method="resample", **form), expected)
    if not awkward:
        exact = cr.supremum_test(sample_of(table), (1, 2), **form)
        assert (exact.method, exact.pvalue) == ("exact", pytest.approx(expected))


def test_the_incidence_weight_measures_the_gap_between_the_curves():
    sample = sample_from(random_table(4, n=120, causes=3, tied=True))
    result = cr.supremum_test(sample, (1, 2), weight="incidence", standardize=False, n_resamples=9)
    curves = cr.cumulative_incidence(sample).at(result.process["time"]).pivot(index="time", columns="cause")["estimate"]
    np.testing.assert_allclose(result.process["estimate"], np.sqrt(120) * (curves[2] - curves[1]), atol=1e-12)


@pytest.mark.filterwarnings("ignore:The asymptotic p-value rests on")
@pytest.mark.parametrize("standardize", [True, False])
def test_a_function_is_the_papers_weight(standardize):
    sample, options = sample_from(random_table(5, tied=True)), {"standardize": standardize, "n_resamples": 99}
    for name, function in {
        "balanced": lambda t, at_risk, survival: np.sqrt(survival * at_risk / 40),
        "incidence": lambda t, survival: survival,
    }.items():
        named, given = (cr.supremum_test(sample, (1, 2), weight=weight, **options) for weight in (name, function))
        assert (given.weight, given.pvalue, given.statistic) == ("custom", named.pvalue, pytest.approx(named.statistic))


@pytest.mark.parametrize("method", ["exact", "resample", "asymptotic"])
def test_a_weight_that_is_0_outside_an_interval_is_that_interval(method):
    sample = sample_of(random_table(6, n=80, censored=False))
    expected = cr.supremum_test(sample, (1, 2), interval=(10, 60), method=method, n_resamples=99)
    for standardize in (True, False):
        options = {"method": method, "n_resamples": 99, "standardize": standardize}
        result = cr.supremum_test(sample, (1, 2), weight=lambda t, at_risk: at_risk * (t >= 10) * (t < 60), **options)
        assert result.pvalue == pytest.approx(expected.pvalue)
        assert result.statistic / result.critical_value == pytest.approx(expected.statistic / expected.critical_value)


@pytest.mark.parametrize("method", ["asymptotic", "resample"])
@pytest.mark.parametrize("weight", ["incidence", lambda t: t / t.max()])
@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
def test_power_passes_the_weight_on(weight, method):
    options = {"causes": (1, 2), "weight": weight, "method": method, "n_resamples": 19}
    tests = {
        "batched": partial(cr.supremum_test, **options),
        "single": lambda sample, rng: cr.supremum_test(sample, rng=rng, **options),
    }
    model = cr.simulate.block_basu(0, 1, 2, censoring_rate=3)
    rates = [
        cr.power(tests, model, 80, n_replicates=30, alpha=alpha, n_jobs=1).tidy()["estimate"] for alpha in (0.1, 0.4)
    ]
    assert all(batched == single for batched, single in rates)


def test_a_heavy_tail_of_the_incidence_weight_is_noted():
    sample = make(range(300), [1, 2] * 50 + [0] * 198 + [1, 2])
    assert "carry most of the weight" in cr.supremum_test(sample, (1, 2), weight="incidence", n_resamples=9).notes[0]
    assert not cr.supremum_test(sample, (1, 2), weight="incidence", interval=(0, 200), n_resamples=9).notes


def test_tiny_exact_pvalue():
    result = cr.supremum_test(make(range(301), [2] * 300 + [1]), (1, 2), alternative="less", interval=(0, 300))
    assert result.pvalue == pytest.approx(2.0**-300, rel=1e-12, abs=0)


@pytest.mark.parametrize(
    ("time", "cause", "method"),
    [
        ([1, 2, 3, 4], [1, 2, 2, 0], "exact"),  # censoring after the last failure
        ([1, 2, 3, 4], [0, 2, 2, 1], "exact"),  # or before the first
        ([1, 1, 3, 4], [1, 3, 2, 2], "exact"),  # a tie with a further cause
        ([1, 2, 3, 4], [1, 0, 2, 2], "resample"),
        ([1, 1, 3, 4], [1, 1, 2, 2], "resample"),
    ],
)
def test_exact_law_applies_just_to_a_simple_walk(time, cause, method):
    assert cr.supremum_test(make(time, cause), (1, 2)).method == method
    if method != "exact":
        with pytest.raises(cr.InputError, match=r'exact law needs.*"resample".*"asymptotic"'):
            cr.supremum_test(make(time, cause), (1, 2), method="exact")


def test_auto_turns_to_the_limit_above_2000_failures():
    for extra, method in ((0, "resample"), (1, "asymptotic")):
        sample = make(np.arange(40) // 2, [1, 2] * 20, counts=[50 + extra] + [50] * 39)
        assert cr.supremum_test(sample, (1, 2), n_resamples=99).method == method
    assert cr.supremum_test(make(np.arange(50_000), [1, 2] * 25_000), (1, 2)).method == "exact"


@pytest.mark.filterwarnings("ignore:With delayed entry")
def test_auto_resamples_when_a_few_early_entrants_carry_the_weight():
    sample = make(
        [1, 1, 3, *range(3, 103)], [1, 2, 0] + [1, 2] * 50, entry=[0] * 3 + [2] * 100, counts=[1] * 3 + [30] * 100
    )
    assert cr.supremum_test(sample, (1, 2), n_resamples=99).method == "resample"
    with pytest.warns(cr.CrstatsWarning, match="3,002 failures, which with their unequal weights count as about 4"):
        cr.supremum_test(sample, (1, 2), method="asymptotic")


@pytest.mark.parametrize("method", ["exact", "resample", "asymptotic"])
def test_critical_value_agrees_with_the_pvalue(method):
    verdicts = set()
    for seed in range(30):
        table = random_table(seed, n=30, causes=3, censored=False).replace({"cause": {3: 2}})
        result = cr.supremum_test(sample_of(table), (1, 2), method=method, n_resamples=199, **FORMS[seed % 3])
        verdicts.add((result.statistic > result.critical_value, result.pvalue <= 0.05))
    assert verdicts == {(True, True), (False, False)}


@given(tables(causes=3))
def test_invariances(table):
    def run(table, causes=(1, 2), alternative="less", **options):
        sample = sample_of(table, **options)
        result = cr.supremum_test(sample, causes, alternative=alternative, ordering="hazard", n_resamples=99)
        return pytest.approx((result.statistic, result.pvalue))

    expected = run(table).expected
    assert run(table[::-1]) == expected
    assert run(grouped(table), counts="n") == expected
    assert run(table.assign(time=np.sqrt(table["time"]) + 1)) == expected
    assert run(table.replace({"cause": {1: 7}}), (7, 2)) == expected
    assert run(table, (2, 1), "greater") == expected


def test_splitting_follow_up_changes_nothing():
    table = random_table(3, censored=False).assign(id=range(40))
    halves = pd.concat([table.assign(entry=0, time=table.time / 2, cause=0), table.assign(entry=table.time / 2)])
    whole, split = (cr.supremum_test(s, (1, 2)) for s in (sample_of(table), sample_of(halves, entry="entry", id="id")))
    assert (split.method, split.statistic, split.pvalue) == ("exact", pytest.approx(whole.statistic), whole.pvalue)


@pytest.mark.parametrize("method", ["asymptotic", "auto"])
@pytest.mark.filterwarnings("ignore:The asymptotic p-value rests on")
@pytest.mark.parametrize("form", [*FORMS, {"alternative": "less", "weight": "incidence", "standardize": False}])
def test_batch_equals_the_public_function(form, method):
    batch = [random_table(seed, n=70, causes=3, censored=method == "asymptotic") for seed in range(4)]
    statistics, pvalues = supremum_batch(*batch_arrays([*batch, batch[0].assign(cause=3)]), method=method, **form)
    results = [cr.supremum_test(sample_of(table), (1, 2), method=method, **form) for table in batch]
    np.testing.assert_allclose(statistics, [*(result.statistic for result in results), np.nan])
    np.testing.assert_allclose(pvalues, [*(result.pvalue for result in results), np.nan])


def test_little_data_gives_defined_results():
    single = make([1, 2], pd.Categorical([2, 0], categories=[0, 1, 2]))
    result = cr.supremum_test(single, (1, 2), alternative="less")
    assert (result.statistic, result.pvalue, result.notes) == (1, 0.5, ("There is no failure from cause 1.",))
    assert cr.supremum_test(single, (1, 2), alternative="greater").pvalue == 1
    balanced = cr.supremum_test(make([3] * 4, [1, 1, 2, 2]), (1, 2))
    assert (balanced.statistic, balanced.pvalue) == (0, 1)
    assert_result_contract(balanced)
    with pytest.warns(cr.CrstatsWarning, match="rests on 1 failure,"):
        assert cr.supremum_test(single, (1, 2), method="asymptotic").notes[-1].startswith("The asymptotic")
    with pytest.raises(cr.UndefinedError, match=r"no failure .* in \[900, ∞\).*widen interval="):
        cr.supremum_test(mice(), CANCERS, interval=(900, None))


def test_an_emptied_risk_set_is_reported_with_a_remedy_that_works():
    sample = make([1, 3, 4, 5, 6], [1, 2, 2, 1, 2], entry=[0, 2, 2, 2, 2])
    with pytest.warns(cr.CrstatsWarning, match="all at risk fail at time 1"):
        cr.supremum_test(sample, (1, 2))
    assert cr.supremum_test(sample, (1, 2), interval=(3, None)).statistic == pytest.approx(2 / np.sqrt(4))
    with pytest.raises(cr.UndefinedError, match=r"survival estimate is 0.*interval=\(3, None\)"):
        cr.supremum_test(sample, (1, 2), interval=(3, None), standardize=False)


def test_cautious_limits_are_noted():
    sample = make([1, 1, 2], [1, 2, 0], counts=[40, 60, 900])
    notes = cr.supremum_test(sample, (1, 2), method="asymptotic", standardize=False).notes
    assert notes[0].startswith("Heavy ties") and "add up to only 0.1," in notes[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"causes": ("sarcoma", "sarcoma")}, "twice"),
        ({"causes": ("sarcoma", "other")}, "marks censoring"),
        ({"causes": "sarcoma"}, "ordered pair"),
        ({"alternative": "two_sided"}, "Did you mean 'two-sided'"),
        ({"ordering": "hazards"}, "Did you mean 'hazard'"),
        ({"weight": "incidences"}, "Did you mean 'incidence'"),
        ({"weight": lambda t: 300 - t}, "finite and not negative"),
        ({"weight": lambda t: 1 if t < 300 else 0}, "must take an array of times"),
        ({"weight": lambda t: [1, 2]}, "one number for each time"),
        ({"weight": lambda t: 0}, "is 0 at every failure"),
        ({"weight": lambda t: 1e200}, "Scale the function"),
        ({"method": "normal"}, "method="),
        ({"interval": (500, 100)}, "start < stop"),
        ({"standardize": "no"}, "True or False"),
        ({"n_resamples": 0}, "n_resamples"),
        ({"rng": -1}, "rng"),
        ({"sample": pd.DataFrame()}, "must be a crstats.Sample"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(cr.InputError, match=message):
        cr.supremum_test(**{"sample": mice(), "causes": CANCERS, **options})


@pytest.mark.parametrize("form", FORMS[::2])
def test_contract_with_awkward_labels(form):
    sample = sample_of({"time": range(9), "cause": AWKWARD_LABELS * 3}, censored=None)
    assert_result_contract(cr.supremum_test(sample, AWKWARD_LABELS[:2], **form))


def test_plot_marks_the_largest_fall_and_its_critical_line():
    result = cr.supremum_test(mice(), CANCERS, alternative="greater", ordering="hazard")
    _, process, critical, base, bar = result.plot(Figure().add_subplot()).lines
    assert list(base.get_xdata()) == [result.start_time, result.peak_time] == [432, 753]
    assert -np.diff(bar.get_ydata())[0] == pytest.approx(result.statistic)
    np.testing.assert_allclose(np.maximum.accumulate(process.get_ydata()) - critical.get_ydata(), result.critical_value)
