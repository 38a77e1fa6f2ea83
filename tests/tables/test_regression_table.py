import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import crstats as cr
from crstats.tables._numbers import ratio
from tests.display.layout import assert_readable, words
from tests.support import assert_result_contract, sample_of, surveyed_table

ROWS = surveyed_table().assign(stage=lambda table: table["centre"] % 3 + 1)
SAMPLE = sample_of(ROWS)
COX = {"cause": 1, "model": "cox"}
RATIOS = ["hazard_ratio", "conf_low", "conf_high", "p_value"]


def rows_of(table):
    return {row[0].strip(): row[1:] for row in table.to_frame().to_numpy().tolist()}


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
@pytest.mark.parametrize("design", [{}, {"weights": "w", "cluster": "centre", "entry": "entry"}])
def test_numbers_are_those_of_the_fits(design):
    sample = sample_of(ROWS, **design)
    table = cr.regression_table(sample, ["stage", "x"], cause=1, reference={"stage": 2})
    both = "C(stage, reference=2) + x"
    expected = {
        "Univariable cause-specific": cr.cause_specific_cox(sample, "C(stage, reference=2)", causes=[1]),
        "Multivariable cause-specific": cr.cause_specific_cox(sample, both, causes=[1]),
        "Multivariable Fine–Gray": cr.fine_gray(sample, both, cause=1),
    }
    for name, fit in expected.items():
        own = table.tidy().query(f"model == {name!r} and term == 'stage'")
        np.testing.assert_allclose(own.query("kind == 'level'")[RATIOS], fit.hazard_ratios[RATIOS][:2])
        assert own["p_value"].iloc[0] == pytest.approx(fit.test_terms()["p_value"][0])
        assert all(any(own.endswith(note) for own in table.notes) for note in fit.notes)
    second = ROWS.query("stage == 2")
    assert rows_of(table)["2"][:4] == [str(len(second)), str((second["cause"] == 1).sum()), "Reference", ""]
    assert ("20 clusters" in table.footnotes[0] and "weighted by w" in table.footnotes[0]) == bool(design)
    assert "Cox" in table.methods and "Fine" in table.methods


def test_contract_steps_and_plot():
    table = cr.regression_table(SAMPLE, ["arm", "x"], per={"x": 2}, labels={"x": "Dose"}, **COX)
    own = cr.cause_specific_cox(SAMPLE, "x", causes=[1]).hazard_ratios.iloc[0]
    assert rows_of(table)["Dose, per 2"][2] == "{:.2f} ({:.2f}–{:.2f})".format(*own[RATIOS[:3]] ** 2)
    assert table.reading.startswith("In the multivariable cause-specific Cox model")
    assert_result_contract(table)
    ax = table.plot()
    drawn = np.concatenate([line.get_xdata() for line in ax.lines if line.get_marker() in ("s", "o")])
    np.testing.assert_allclose(drawn, table.tidy().query("kind in ('level', 'number')")["hazard_ratio"])
    assert_readable(ax.figure)


def test_a_tiny_effect_per_unit_keeps_its_digits():
    cell = rows_of(cr.regression_table(sample_of(ROWS.assign(x=1000 * ROWS["x"])), ["x"], **COX))["x"][2]
    low, high = cell.split("(")[1].rstrip(")").split("–")
    assert 1 < float(low) < float(high)


def test_numeric_codes_are_categories_unless_told_otherwise():
    table = cr.regression_table(SAMPLE, ["stage"], **COX)
    assert list(rows_of(table)) == ["stage", "1", "2", "3"] and "taken as categories" in table.footnotes[-1]
    assert list(rows_of(cr.regression_table(SAMPLE, ["stage"], continuous="stage", **COX))) == ["stage"]
    assert list(rows_of(cr.regression_table(SAMPLE, "stage + x", **COX))) == ["stage", "x"]


def test_each_model_says_which_rows_it_used():
    gaps = sample_of(ROWS.assign(x=ROWS["x"].where(ROWS.index >= 20)))
    with pytest.warns(cr.CrstatsWarning, match="Dropped 20"):
        own, same = (cr.regression_table(gaps, ["arm", "x"], same_rows=flag, **COX) for flag in (False, True))
    assert rows_of(own)["arm"][::4] == ["200", "180"]
    assert "the 180 subjects with complete rows" in own.footnotes[0] and "180 subjects" in own.methods
    assert own.footnotes[-1].startswith("Univariable (x); Multivariable: Dropped 20 rows")
    assert set(same.tidy().query("level == ''")["n"]) == {180} and same.to_frame().shape[1] == 7


def test_curves_and_interactions_show_no_bare_coefficients():
    table = cr.regression_table(SAMPLE, ["ns(w, df=2)", "x * arm"], analysis="multivariable", **COX)
    numbers, (fit,) = table.tidy(), table.fits["Multivariable cause-specific"]
    assert set(numbers["kind"]) == {"tangled", "comparison", "interaction"}
    tests = fit.test_terms().set_index("term")["p_value"]
    assert numbers.query("level == ''").set_index("term")["p_value"][["w", "x:arm"]].tolist() == pytest.approx(
        tests[["ns(w, df=2)", "x:arm"]].tolist()
    )
    row = numbers.query("term == 'arm' and kind == 'comparison'").iloc[0]
    slopes, at = fit.coefficients[1], float(row["level"].removeprefix("old against new at x = "))
    assert row["estimate"] == pytest.approx(slopes["arm[old]"] + at * slopes["x:arm[old]"])


def test_an_infinite_estimate_shows_no_ratio_and_keeps_its_warning():
    rare = sample_of(ROWS.assign(rare=np.where((ROWS["cause"] != 1) & (ROWS.index < 40), "yes", "no")))
    with pytest.warns(cr.CrstatsWarning):
        table = cr.regression_table(rare, ["rare", "x"], analysis="univariable", **COX)
    assert rows_of(table)["yes"][1:3] == ["0", "Not estimable [b]"]
    assert any(note.startswith("Univariable (rare): ") and "separation" in note for note in table.footnotes)
    assert "varies with x (hazard ratio" in table.reading and table.reading.endswith("There is no test for rare.")
    assert_readable(table.plot().figure)


def test_unusual_names_and_terms_survive():
    odd = ROWS.rename(columns={"x": "dose (`mg`)", "arm": 7})
    table = cr.regression_table(sample_of(odd), ["dose (`mg`)", 7, "I(w > 2)", "C(stage, reference=3)"], **COX)
    assert list(rows_of(table)) == ["dose (`mg`)", "7", "new", "old", "I(w > 2)", "stage", "3", "1", "2"]


def test_fits_side_by_side():
    crude, adjusted = cr.cause_specific_cox(SAMPLE, "arm"), cr.fine_gray(SAMPLE, "x + arm", cause=2)
    table = cr.regression_table({"Crude": crude, "Adjusted": adjusted}, cause=2)
    assert list(table.to_frame())[3::2] == ["Crude: HR (95% CI)", "Adjusted: SHR (95% CI)"]
    assert rows_of(table)["x"][2:4] == ["", ""]
    assert rows_of(table)["old"][2].startswith(f"{crude.hazard_ratios['hazard_ratio'][1]:.2f} (")
    assert "cause 1" not in cr.regression_table(crude, cause=2).reading
    events = cr.regression_table([crude]).to_frame().filter(like="Events").iloc[0]
    assert events.tolist() == list(map(str, pd.Series(crude.n_event)))
    with pytest.raises(cr.InputError, match="fitted already"):
        cr.regression_table([crude], confidence_level=0.9)
    with pytest.raises(cr.InputError, match="none of the causes"):
        cr.regression_table([crude, adjusted], cause=1)


def test_columns_that_are_fitted_together_are_never_called_alone():
    for analysis in ("both", "univariable", "multivariable"):
        assert list(cr.regression_table(SAMPLE, "arm*x + arm*w", analysis=analysis, **COX).fits) == [
            "Multivariable cause-specific"
        ]
    assert list(cr.regression_table(SAMPLE, "x + I(x**2)", **COX).fits) == ["Univariable cause-specific"]
    table = cr.regression_table(SAMPLE, "arm*x + w", analysis="univariable", labels={"x": "Dose"}, **COX)
    assert all("arm and Dose were fitted together" in text for text in (table.methods, table.footnotes[0]))
    assert "Each variable was analysed alone" not in table.methods and "share a term" in table.reading


def test_what_holds_for_all_models_comes_before_any_name():
    sample = sample_of(ROWS, weights="w")
    fits = {
        "Crude": cr.fine_gray(sample, "arm", cause=1),
        "Adjusted": cr.fine_gray(sample, "arm + x", cause=1, strata="stage"),
    }
    table = cr.regression_table(fits)
    common, own = table.methods.split("Crude: ")
    assert all(text in common and text not in own for text in ("weighted by 'w'", "Wald limits", "sandwich"))
    assert own.count("Adjusted: ") == 1 and "arm and x" in own.split("Adjusted: ")[1]
    assert "weighted by w" in table.footnotes[0] and table.footnotes[0].endswith("Adjusted: Stratified by stage.")


@pytest.mark.filterwarnings("ignore:Dropped")
def test_each_model_has_its_own_count_of_dropped_rows(tmp_path):
    gaps = sample_of(ROWS.assign(x=ROWS["x"].where(ROWS.index >= 20), w=ROWS["w"].where(ROWS.index < 170)))
    table = cr.regression_table(gaps, ["x", "w", "arm"], **COX)
    cr.write_report(tmp_path / "r.html", [table])
    for text in (table.methods, (tmp_path / "r.html").read_text("utf-8")):
        assert "20 for x, 30 for w, 0 for arm and 50 in the multivariable models" in text and "(50 rows)" not in text
    assert "(50 rows)" in cr.regression_table(gaps, ["x", "w"], same_rows=True, **COX).methods


def test_the_reading_and_methods_use_the_labels_and_steps_of_the_table():
    labels = {"x": "Dose", "arm": "Arm", "stage": "Stage"}
    table = cr.regression_table(SAMPLE, ["x", "arm"], cause=1, strata="stage", per={"x": 10}, labels=labels)
    value = table.tidy().query("model == 'Multivariable cause-specific' and term == 'x'")["hazard_ratio"].item()
    assert f"Dose (hazard ratio {ratio(value, 2)} per 10, " in table.reading and "held fixed" in table.reading
    for text in (
        "terms Dose and Arm, stratified by Stage",
        "regressed on Dose and Arm",
        "stratum of Stage",
        "per 10 for Dose",
    ):
        assert text in table.methods


def test_the_forest_plot_has_counts_and_an_arrow_for_what_is_off_the_axis():
    table = cr.regression_table(SAMPLE, ["arm", "x"], **COX)
    ax = table.plot(Figure((7, 4)).add_subplot(), xlim=(50, 100))
    assert sum(len(line.get_xdata()) for line in ax.lines if line.get_marker() == "<") == 4
    said = words(ax.figure)
    assert {"Subjects", "200", str((ROWS["cause"] == 1).sum())} <= set(said.splitlines()) and "beyond the axis" in said


def test_a_wide_legend_takes_no_room_from_the_axis():
    figure = Figure((7, 3), layout="constrained")
    table = cr.regression_table(SAMPLE, ["arm", "x"], labels={"x": "Dose at the start (mg)"}, **COX)
    ax = table.plot(figure.add_subplot())
    figure.draw_without_rendering()
    assert max(text.get_window_extent().x1 for text in ax.texts) > 0.95 * figure.bbox.x1


def test_in_a_small_cell_the_counts_give_way_to_the_axis():
    figure = Figure((8, 7), layout="constrained")
    cells = figure.subplots(2, 2)
    cells[0, 0].set(ylim=(0, 0.5), ylabel="A neighbour's label")
    ax = cr.fine_gray(SAMPLE, "arm + x", cause=1).plot(cells[1, 0])
    said = words(figure)
    assert "Subjects" not in said and "No room for the numbers of subjects" in said
    assert ax.bbox.width / figure.dpi * 25.4 > 24
