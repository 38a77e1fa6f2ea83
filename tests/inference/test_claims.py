"""What the tests of causes say: of incidences or of hazards, and which cause was the greater, when and by how much."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import crstats as cr
from tests.inference.direct import make, random_table, sample_from
from tests.support import mice
from validation.simulations.rates_cause_tests import CROSSING, quoted_gaps, quoted_ratios

PLAIN, LATE = (design.draw(np.random.default_rng(0)) for design in CROSSING[:2])
LESS = {"alternative": "less", "n_resamples": 99}


@pytest.mark.parametrize(
    ("test", "options", "plain", "late"),
    [
        (cr.supremum_test, {}, True, False),
        (cr.supremum_test, {"weight": "incidence"}, True, True),
        (cr.supremum_test, {"weight": np.sqrt}, False, False),
        (cr.rank_test, {"scores": "sign"}, True, False),
        (cr.rank_test, {"scores": "early"}, True, True),
        *(
            (cr.rank_test, {"scores": s}, False, False)
            for s in ("late", "wilcoxon", "middle", "savage", "lehmann", abs)
        ),
    ],
)
def test_incidence_is_claimed_only_where_the_weight_allows(test, options, plain, late):
    for sample, allowed in ((PLAIN, plain), (LATE, late)):
        result = test(sample, (1, 2), **LESS, **options)
        said = " ".join([result.title, result.reading, result.alternative_hypothesis])
        assert ("incidence" in said, "hazard" in said) == (allowed, not allowed)
        assert any('weight="incidence"' in note for note in result.notes) != allowed
        assert result.pvalue > 0.05 or not allowed  # the first cause has the higher incidence throughout


def test_crossing_hazards_with_late_entry_are_a_finding_about_hazards():
    result = cr.supremum_test(LATE, (1, 2), **LESS)
    assert result.reading.startswith("At the 5% level there is evidence that the hazard of cause 1 is below")
    assert re.search(r"After time 1[.\d]*, .* from cause 2 and .*; but up to time [01]", result.reading)
    assert "incidence" not in result.plot(Figure().add_subplot()).get_ylabel().lower()
    assert "hazard of cause 1" in result._r_value().value["alternative"]


@pytest.mark.parametrize(
    ("entry", "interval", "subject"),
    [
        (0, (3, None), "incidence of cause 1, counted from time 3, is"),
        (1.5, (2, None), "incidence of cause 1, counted from time 2, is"),
        (2.5, (2.5, None), "incidence of cause 1, counted from time 2.5, is"),
        (3, (3, None), "hazard of cause 1 is"),  # who enters at 3 misses the failures at 3
        (2.5, (2, None), "hazard of cause 1 is"),
        (0.5, None, "hazard of cause 1 is"),  # even before the first failure
        (3.5, (0, 3.5), "incidence of cause 1 is"),
    ],
)
def test_only_entry_within_the_interval_matters(entry, interval, subject):
    sample = make([1, 2, 3, 4, 5, 6], [1, 2, 2, 1, 2, 1], entry=[0] * 5 + [entry], counts=[30] * 6)
    result = cr.supremum_test(sample, (1, 2), interval=interval, **LESS)
    assert result.alternative_hypothesis.startswith(f"the {subject}")
    assert ("counted from" in result.null_hypothesis) == ("counted from" in subject)


def test_a_landmark_speaks_of_its_survivors():
    sample = LATE.landmark(1.5)
    for result in (cr.supremum_test(sample, (1, 2), **LESS), cr.rank_test(sample, (1, 2)), cr.compare_causes(sample)):
        assert "counted from time 1.5," in result.reading and "who reached time 1.5 without failure" in result.reading


@pytest.mark.parametrize("start", [0, 20])
def test_the_quoted_gap_is_that_of_the_curves(start):
    table = random_table(3, n=200, causes=3, tied=True)
    table.loc[(table.cause == 1) & (table.index % 4 > 0), "cause"] = 2
    reading = cr.supremum_test(sample_from(table), (1, 2), interval=(start, None), n_resamples=99).reading
    ((time, low, high),) = quoted_gaps(reading)
    first, second, _ = cr.cumulative_incidence(sample_from(table[table.time >= start])).at([time])["estimate"]
    assert (
        f"cause 2 was {second:.1%} and that of cause 1 {first:.1%}, a gap of {100 * (second - first):.1f} " in reading
    )
    assert 0 < low < second - first < high and (table.time >= time).sum() >= 20


def test_limits_of_a_gap_by_hand():
    # Without censoring the counts are multinomial. Of three times, the last gets 2.5% and the others 1.25% each.
    sample = make([1, 1, 2, 2, 3, 3, 4], [1, 2, 1, 2, 1, 2, 0], counts=[10, 90, 90, 10, 95, 5, 100])
    reading = cr.supremum_test(sample, (1, 2)).reading
    expected = []
    for time, first, second, alpha in ((3, 195, 105, 0.025), (1, 10, 90, 0.0125)):
        gap = (second - first) / 400
        error = np.sqrt(((first + second) / 400 - gap**2) / 400)
        expected.append((time, *stats.t.interval(1 - alpha, first + second, gap, error)))
    np.testing.assert_allclose(quoted_gaps(reading), expected, atol=5.1e-4)
    assert "; but by time 1 the incidence of cause 2" in reading and "simultaneous 95% CI" in reading
    # A one-sided test leads with its own direction, and still owns up to the crossing.
    np.testing.assert_allclose(
        quoted_gaps(cr.supremum_test(sample, (1, 2), **LESS).reading), expected[::-1], atol=5.1e-4
    )


def test_limits_of_a_ratio_by_hand():
    sample = make([1, 1, 2, 2], [1, 2, 1, 2], counts=[60, 20, 10, 70])
    reading = cr.supremum_test(sample, (1, 2), ordering="hazard", **LESS).reading
    assert (
        "After time 1, there were 70 failures from cause 2 and 10 from cause 1, an average hazard ratio of 7 "
        in reading
    )
    assert "; but up to time 1, there were 60 failures from cause 1" in reading
    shares = np.array([stats.binomtest(second, 80).proportion_ci(1 - 0.0125) for second in (70, 20)])
    np.testing.assert_allclose(quoted_ratios(reading), shares / (1 - shares), rtol=5e-3)


def test_no_gap_is_quoted_from_the_thin_tail():
    sample = make(range(1, 201), [1, 2] * 50 + [0] * 91 + [2] * 9)
    ((time, _, _),) = quoted_gaps(cr.supremum_test(sample, (1, 2), weight="incidence", n_resamples=99).reading)
    assert time == 100


def test_without_a_finding_no_time_is_picked():
    sample = make(range(1, 101), [2] * 6 + [1] * 6 + [1, 2] * 44)
    reading = cr.supremum_test(sample, (1, 2), ordering="hazard").reading
    assert "Over the whole follow-up, there were 50 failures from cause 1 and 50 from cause 2" in reading


def test_a_rank_test_leads_with_its_own_direction():
    for scores, leader in (("savage", "sarcoma"), (lambda u: (1 - u) ** 8, "lymphoma")):
        reading = cr.rank_test(mice(None), ("sarcoma", "lymphoma"), scores=scores, n_resamples=999).reading
        assert re.findall(r"failures from '(\w+)'", reading)[0] == leader


def test_all_causes_name_the_clearest_pair_and_allow_for_its_choice():
    sample = make([1, 1, 1, 2], [1, 2, 3, 0], counts=[20, 90, 50, 240])
    reading = cr.compare_causes(sample, method="asymptotic").reading
    assert "3 of the 3 pairs are shown to differ, most clearly cause 1 and cause 2." in reading
    limits = stats.t.interval(1 - 0.05 / 3, 110, 70 / 400, np.sqrt((110 / 400 - (70 / 400) ** 2) / 400))
    np.testing.assert_allclose(quoted_gaps(reading), [(1, *limits)], atol=5.1e-4)
    assert "hazard" in cr.compare_causes(LATE).reading and "incidence" not in cr.compare_causes(LATE).reading


@pytest.mark.parametrize(("cause", "way", "shares"), [(1, "fall", (75, 20)), (2, "rise", (25, 80))])
def test_independence_gives_direction_and_size(cause, way, shares):
    reading = cr.independence_test(make([1, 1, 2, 2], [1, 2, 1, 2], counts=[30, 10, 10, 40]), cause).reading
    low, high = stats.norm.interval(0.95, 31 / 42 - 11 / 52, np.sqrt(31 * 11 / 42**3 + 11 * 41 / 52**3))
    assert reading.endswith(
        f"{shares[0]}.0% of the 40 failures observed up to time 1 and {shares[1]}.0% of the 50 after it, "
        f"a {way} of 55.0 percentage points (95% CI {100 * low:.1f} to {100 * high:.1f})."
    )


def test_thin_risk_sets_are_reported_where_survival_is_used():
    sample = make([1, 2, *range(3, 63)], [1, 0] + [1, 2] * 30, entry=[0, 0] + [1.5] * 60)
    for test in (cr.supremum_test, cr.compare_causes, lambda *data: cr.rank_test(*data, scores="early")):
        with pytest.warns(cr.CrstatsWarning, match="only 2 at risk.*landmark"):
            assert any("landmark" in note for note in test(sample, (1, 2)).notes)
    assert cr.supremum_test(sample, (1, 2), interval=(2, None)).notes == cr.rank_test(sample, (1, 2)).notes == ()
    assert "early ones are scarce" in cr.independence_test(sample, 1).notes[-1]


def test_incidences_that_meet_under_late_entry_are_tested_with_the_variance_of_their_gap():
    # 10 of the first 40 fail from cause 1. Then 970 enter, and 600 of the 1,000 at risk fail from cause 2.
    def result(**options):
        sample = make([1, 3, 3, 3], [1, 0, 2, 0], entry=[0, 0, 2, 2], counts=[10, 30, 600, 370])
        return cr.supremum_test(sample, (1, 2), weight="incidence", method="asymptotic", **options)

    # The gap is (1 − q) p − q for independent binomial shares q = 0.25 and p = 0.6.
    gap, variance = 0.75 * 0.6 - 0.25, 1.6**2 * 0.25 * 0.75 / 40 + 0.75**2 * 0.6 * 0.4 / 1000
    null = 10 / 40**2 + 0.75**2 * 600 / 1000**2
    with pytest.warns(cr.CrstatsWarning, match="asymptotic p-value rests on"):
        one, other = result(alternative="less"), result(alternative="greater")
    assert one.statistic == pytest.approx(gap / np.sqrt(null))
    assert one.pvalue == pytest.approx(2 * stats.norm.sf(gap / np.sqrt(variance)))
    assert one.critical_value == pytest.approx(stats.norm.isf(0.025) * np.sqrt(variance / null))
    assert other.critical_value == pytest.approx(stats.norm.isf(0.025))  # its peak comes before anybody enters


def test_a_gap_that_rests_on_few_at_risk_says_so():
    sample = make([1, 2, *range(3, 63)], [1, 0] + [1, 2] * 30, entry=[0, 0] + [1.5] * 60)
    with pytest.warns(cr.CrstatsWarning, match="only 2 at risk"):
        assert "too few were at risk" in cr.supremum_test(sample, (1, 2), weight="incidence").reading
    assert "too few" not in cr.supremum_test(sample, (1, 2), weight="incidence", interval=(2, None)).reading


def test_a_size_against_the_finding_is_not_left_to_contradict_it():
    # Cause 2 leads only at time 1.01, which no round time separates from 1.02.
    sample = make([1.01, 1.02, 2], [2, 1, 0], counts=[100, 110, 100])
    reading = cr.supremum_test(sample, (1, 2), **LESS).reading
    assert "is evidence" in reading and reading.endswith("evidence comes from other times, which plot() shows.")
    assert "other times" not in cr.supremum_test(LATE, (1, 2), **LESS).reading


@pytest.mark.parametrize(
    ("ordering", "counts"), [("incidence", (38, 62)), ("hazard", (38, 62)), ("incidence", (48, 52))]
)
def test_limits_that_exclude_equality_do_not_pass_for_a_finding(ordering, counts):
    def reading(**options):
        sample = make([1, 1, 2], [1, 2, 0], counts=[*counts, 100])
        return cr.supremum_test(sample, (1, 2), ordering=ordering, **options).reading

    # Nine resamples cannot reject, whatever the limits show.
    unproven, clear = reading(method="resample", n_resamples=9), stats.binomtest(counts[0], 100).pvalue < 0.05
    assert "not enough evidence" in unproven
    assert unproven.endswith("are not the test's own and do not overturn its verdict on this pair.") == clear
    assert "overturn" not in reading()


@pytest.mark.parametrize("test", [cr.supremum_test, cr.rank_test, cr.compare_causes])
def test_the_reading_tells_when_so_few_resamples_cannot_reject(test):
    sample = cr.Sample(cr.datasets.mgus2(), time="months", cause="cause", censored="censored")
    few, enough = (test(sample, ("progression", "death"), method="resample", n_resamples=n) for n in (18, 19))
    assert few.pvalue == 1 / 19 and "With only 18 resamples, no p-value can be below 0.0526" in few.reading
    assert enough.pvalue == 0.05 and "cannot reject" not in enough.reading
