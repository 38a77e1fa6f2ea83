"""Slips, placeholders and columns in the wrong role get a warning. Ordinary data gets none."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from tests.support import sample_of

N = 90


def table_with(**columns):
    """Each column's last values are as given, and the others repeat its first list."""
    rng = np.random.default_rng(4)
    table = {"time": rng.integers(1, 60, N), "cause": np.arange(N) % 5 % 3, "z": rng.normal(size=N)}
    for name, (usual, last) in columns.items():
        table[name] = [*(list(usual) * N)[: N - len(last)], *last]
    return pd.DataFrame(table)


@pytest.mark.parametrize(
    ("usual", "slip"),
    [
        *((["Standard", "Intensive"], slip) for slip in ["Intensive.", "Ｓｔａｎｄａｒｄ", "Standard?", "?", "N/A"]),
        *((["Standard", "Intensive"], slip) for slip in ["Standrad", "Standart", "Stadard", "Intensiv", "Intensivee"]),
        (["Male", "Female"], "M"),
        (["Male", "Female"], "Mael"),
        (["smoker", "non-smoker"], "non smoker"),
        (["arm 1", "arm 2"], "arm_1"),
        (["décès", "rechute"], "deces"),
        (["A", "B"], "\N{CYRILLIC CAPITAL LETTER A}"),
        (["I", "II", "III"], 2),
        ([0, 1], "O"),
        (["old", "new"], "“old”"),
        (["old", "new"], "old (?)"),
        *((["old", "new"], slip) for slip in ["<b>old</b>", "old&nbsp;", "[old]", "=old"]),
        ([1, 2, 3], 99),
        ([1, 2], -9),
        (["1/1", "2/3"], pd.Timestamp("2020-01-02")),
    ],
)
def test_slips_in_groups(usual, slip):
    table = table_with(arm=(usual, [slip]))
    with pytest.warns(cr.CrstatsWarning, match="In column 'arm', .* counts as a group") as caught:
        result = cr.cumulative_incidence(sample_of(table), by="arm")
    assert str(slip) in str(caught[0].message) and str(caught[0].message) in result.notes
    declared = table.assign(arm=pd.Categorical(table["arm"], [*usual, slip]))
    assert not any("counts as" in note for note in cr.cumulative_incidence(sample_of(declared), by="arm").notes)


@pytest.mark.parametrize(
    ("usual", "last", "noted"),
    [(["old", "new"], ["ditto"], True), ([1, 2], [9] * 5, True), ([1, 2], [11], True), ([10, 11], [12], False)],
)
def test_labels_that_stand_out_get_a_note_and_no_warning(usual, last, noted):
    notes = sample_of(table_with(cause=(usual, last)), censored=None).notes
    assert [f"{last[0]!r} (only {len(last)} row" in note for note in notes] == [True] * noted


@pytest.mark.parametrize(
    ("noun", "analyse"),
    [
        ("a stratum", lambda s: cr.cause_specific_cox(s, "z", strata="arm")),
        ("a level", lambda s: cr.cause_specific_cox(s, "z + arm")),
        ("a group", lambda s: cr.fine_gray(s, "z", cause=1, censoring_groups="arm")),
    ],
)
def test_slips_in_models_are_told_once(noun, analyse):
    with pytest.warns(cr.CrstatsWarning) as caught:
        analyse(sample_of(table_with(arm=(["old", "new"], ["new."] * 10))))
    assert sum(f"'new.' counts as {noun}, apart from 'new'" in str(each.message) for each in caught) == 1


@pytest.mark.parametrize(("usual", "gap"), [(["old", "new"], "#N/A"), (["1", "2"], "NA")])
def test_text_that_is_missing_in_a_file_is_no_group_in_memory(usual, gap):
    sample = sample_of(table_with(arm=(usual, [gap] * 3)))
    for analyse in (
        lambda: cr.gray_test(sample, "arm"),
        lambda: cr.cause_specific_cox(sample, "arm"),
        lambda: cr.cause_specific_cox(sample, "z", strata="arm"),
    ):
        with pytest.warns(cr.CrstatsWarning) as caught:
            assert analyse().n_dropped == 3
        told = " ".join(str(warning.message) for warning in caught)
        assert "Dropped 3 rows of 90 for a missing value in 'arm'" in told
        assert told.count(f"the text {gap!r} counts as missing") == 1
    assert cr.gray_test(sample_of(sample.data.astype({"arm": "category"})), "arm").n_dropped == 0


@pytest.mark.parametrize("slip", ["alive\t17", "al\tive", "<b>alive</b>"])
def test_a_pasted_censoring_label_is_no_cause_in_silence(slip):
    with pytest.warns(cr.CrstatsWarning, match="counts as a cause of failure, apart from 'alive'"):
        sample_of(table_with(cause=(["alive", "relapse"], [slip] * 8)), censored="alive")


def test_slips_in_causes_and_indicators():
    table = table_with(cause=(["alive", "relapse"], ["relpase"]))
    with pytest.warns(cr.CrstatsWarning, match="'relpase' counts as a cause of failure, apart from 'relapse'"):
        sample_of(table, censored="alive")
    with pytest.warns(cr.CrstatsWarning, match="'relpase' counts as no event, apart from 'relapse'"):
        cr.Sample.from_indicators(table, {"relapse": ("cause", "relapse")}, time="time")


@pytest.mark.parametrize(
    "labels",
    [
        ["II", "III"],
        ["stage II", "stage III"],
        ["StageII", "StageIII"],
        ["StageIIa", "StageIIIa"],
        ["stage IIa", "stage IIb"],
        ["CMV+", "CMV-"],
        ["D+R-", "D-R+"],
        ["+", "-"],
        ["arm 1", "arm 2"],
        ["groupA", "groupB"],
        ["GroupD", "GroupE"],
        ["CML", "CMML"],
        ["typical", "atypical"],
        ["male", "female"],
        ["A", "AB", "B", "O"],
        ["chemo", "none"],
        ["white", "unknown"],
        ["1-2", "12"],
        ["Day-1", "Day1"],
        list(range(1, 10)),
        [1, 0, -1],
    ],
)
def test_labels_that_are_meant_even_if_rare(labels):
    result = cr.cumulative_incidence(sample_of(table_with(arm=(labels[:-1], labels[-1:]))), by="arm")
    assert not any("counts as" in note for note in result.notes)


@pytest.mark.parametrize(("last", "cause"), [([9999] * 3, 1), ([999], 2), ([9999] * 3, 0), ([998, 999, 999], 1)])
def test_placeholders_in_times(last, cause):
    table = table_with(time=(range(1, 61), last), cause=([0, 1, 2], [cause] * len(last)))
    with pytest.warns(cr.CrstatsWarning, match=f"placeholder .* in {len(last)} row.* rest run from 1 to 60") as caught:
        assert sample_of(table).notes == (str(caught[0].message),)


def test_placeholders_in_entries():
    table = table_with(time=(range(1000, 1100), []), start=(range(20), [999, 999]))
    with pytest.warns(cr.CrstatsWarning, match="'start' holds what looks like a placeholder"):
        sample_of(table, entry="start")


@pytest.mark.parametrize(
    ("usual", "last"),
    [
        (range(20, 90), [999]),
        (range(20, 90), [-9]),
        (range(30), [-9, -9, -8]),
        (range(-20, 20), [-999]),
        ([0, 1], [9, 9]),
        (np.arange(18, 40, 0.5), [99.9, 99.9]),
    ],
)
def test_placeholders_in_covariates(usual, last):
    with pytest.warns(cr.CrstatsWarning) as caught:
        fit = cr.cause_specific_cox(sample_of(table_with(x=(usual, last))), "x")
    assert f"placeholder for an unknown value in {len(last)} row" in fit.notes[0] == str(caught[0].message)


@pytest.mark.parametrize(
    ("usual", "last"),
    [(range(20, 95), [99, 99]), ([1, 3, 9], []), (range(-8, 20), [-9]), ([-1, 1], []), (range(50), [5000])],
)
def test_ordinary_covariates(usual, last):
    assert cr.cause_specific_cox(sample_of(table_with(x=(usual, last))), "x").notes == ()


def test_ordinary_times():
    assert sample_of(table_with(time=(range(5, 300, 5), [999] * 30), cause=([1, 2], [0] * 30))).notes == ()
    assert sample_of(table_with(time=(2 ** np.arange(10), [999]))).notes == ()


@pytest.mark.parametrize(
    ("analyse", "message"),
    [
        (lambda s: cr.cumulative_incidence(s, by="cause"), "by: 'cause' is part of the outcome"),
        (lambda s: cr.cause_specific_hazard(s, by="time"), "by: 'time' is part of the outcome"),
        (lambda s: cr.gray_test(s, by="arm", strata="time"), "strata: 'time' is part of the outcome"),
        (lambda s: cr.cumulative_incidence(s, by="who"), "by: 'who' is an id"),
        (lambda s: cr.cause_specific_cox(s, "who"), "formula: 'who' is an id"),
        (lambda s: cr.fine_gray(s, "patient_id", cause=1), "formula: 'patient_id' is an id"),
    ],
)
def test_columns_in_the_wrong_role(analyse, message):
    table = table_with(time=(range(1, 5), []), who=(range(N), []), patient_id=(range(N), []), arm=("aabbb", []))
    with pytest.warns(cr.CrstatsWarning) as caught:
        result = analyse(sample_of(table, id="who"))
    assert str(caught[0].message).startswith(message) and str(caught[0].message) in result.notes


def test_an_indicator_is_part_of_the_outcome():
    columns = {"progression": ("ptime", "pstat"), "death": ("futime", "death")}
    with pytest.warns(cr.CrstatsWarning, match="'pstat' is part of the outcome"):
        cr.cumulative_incidence(cr.Sample.from_indicators(cr.datasets.mgus2(), columns), by="pstat")


def test_time_and_cause_swapped():
    with pytest.warns(cr.CrstatsWarning, match="time= and cause= are swapped"):
        cr.Sample(table_with(), time="cause", cause="time")
    assert sample_of(table_with(time=([1, 2, 3], []), cause=(range(13), []))).notes == ()


def test_an_entry_within_rounding_error_of_a_failure_comes_after_it():
    table = {"from": [0, 0, 0.3, 0.3], "time": [0.1 + 0.2, 1, 1, 1], "cause": [1, 0, 0, 0]}
    sample = sample_of(table, entry="from")
    assert sample._cohort.risk_table.incidence[0, 0] == 1 / 2  # as survfit; with the entrants at risk it would be 1/4
    assert "0.3 and 0.30000000000000004 differ only by rounding error and count as one" in sample.notes[0]


def test_rows_of_a_subject_meet_despite_rounding_error():
    table = {"from": [0, 0.3, np.nan], "time": [0.1 + 0.2, 1, 1], "cause": [0, 1, 1], "who": [1, 1, 2]}
    with pytest.warns(cr.CrstatsWarning, match="Dropped 1 row"):
        assert not sample_of(table, entry="from", id="who")._cohort.risk_table.censored.any()


def test_a_chance_pair_among_many_continuous_times_stays_apart():
    time = 1 + np.random.default_rng(0).random(30_000)
    time[1] = np.nextafter(time[0], 2)
    sample = sample_of({"from": time / 3, "time": time, "cause": np.arange(30_000) % 2}, entry="from")
    assert sample.notes == () and len(sample._cohort.risk_table.time) == 30_000
