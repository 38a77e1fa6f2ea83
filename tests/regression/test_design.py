import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crstats as cr
from crstats.display._r_session import call_r
from crstats.regression._design import build_design
from tests.regression.cox_support import cohort, sample
from tests.support import AWKWARD_LABELS

TABLE = cohort(60)


def raw(table, formula):
    """The design matrix as the user would write it, in the table's order."""
    used, design, matrix = build_design(sample(table), formula)
    values = (matrix * design.scale[:, None] + design.centre[:, None]).T
    return pd.DataFrame(values, table.index[used._rows.position], design.names).sort_index()


def test_columns_by_hand():
    x, w, g = TABLE["x"], TABLE["w"], TABLE["g"]
    expected = {
        "x": x,
        "g[a]": g == "a",
        "g[c]": g == "c",
        "I(w ** 2 + 1)": w**2 + 1,
        "log(w + 2)": np.log(w + 2),
        "I(x > 0.5)": x > 0.5,
        "x:g[a]": x * (g == "a"),
        "x:g[c]": x * (g == "c"),
    }
    found = raw(TABLE, "~ x * C(g, reference='b') + I(w^2 + 1) + log(w + 2) + I(x > 0.5)")
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected, dtype=float), atol=1e-12)


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("g:x", ["g[a]:x", "g[b]:x", "g[c]:x"]),
        ("C(site) + site:x", ["site[1]", "site:x"]),
        ("C(site) / g", ["site[1]", "site[0]:g[b]", "site[1]:g[b]", "site[0]:g[c]", "site[1]:g[c]"]),
        ("(x + w + site)**2 - w:site - 1", ["x", "w", "site", "x:w", "x:site"]),
        ("C(g, contr.treatment('c')) + I(g == 'a'):X", ["g[a]", "g[b]", "I(g == 'a'):x"]),
        ("1", []),
    ],
)
def test_names(formula, names):
    assert list(raw(TABLE, formula).columns) == names


@pytest.mark.parametrize("name", [*AWKWARD_LABELS, "a `b` {c}", "x + w", "class", "ph.ecog", "_v0_", "उम्र", 7])
def test_any_column_name(name):
    table = TABLE.assign(z=TABLE["x"] ** 3).rename(columns={"z": name})
    quoted = "`" + str(name).replace("`", "``") + "`"
    assert_allclose(raw(table, ["w", name])[str(name)], table[name], atol=1e-12)
    found = raw(table, f"exp({quoted} / 9) + w:{quoted}")
    assert list(found.columns) == [f"exp({name} / 9)", f"w:{name}"]
    assert_allclose(found, np.transpose([np.exp(table[name] / 9), table["w"] * table[name]]), atol=1e-12)


@pytest.mark.parametrize("level", [*AWKWARD_LABELS, "a ~ `b` ^ (c\\"])
def test_any_reference_level(level):
    table = TABLE.assign(g=TABLE["g"].replace("b", level))
    assert list(raw(table, f"C(g, reference={level!r}) + x").columns) == ["g[a]", "g[c]", "x"]


@pytest.mark.parametrize(
    "formula",
    [
        "I(x + open('made', 'w').write('a'))",
        "{open('made', 'w') and x}",
        "bs(x, df=open('made', 'w'))",
        "C(g, open('made', 'w'))",
        "I([x for x in open('made', 'w')])",
        "I((lambda: x)())",
        "x.to_csv('made')",
        "np.save('made', x)",
    ],
)
def test_formulas_run_no_code(formula, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(cr.InputError, match="formula"):
        build_design(sample(TABLE), formula)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x + ww", "Did you mean 'w'"),
        ("x * ww", "Did you mean 'w'"),
        ("time ~ x", "covariates only"),
        ("x + cause", "sample's cause"),
        ("x**2", r"I\(x\*\*2\)"),
        ("(x + w)**99", "too many interactions"),
        ("x + strata(g)", "strata="),
        ("log(x)", "'log.x.' is not a finite number in"),
        ("log(g)", "needs numbers"),
        ("x + w + I(x - 2 * w)", "'I.x - 2 . w.' is collinear with 'x', 'w'"),
        ("x + I(0 * w)", "0 in every row"),
        ("C(g, reference='d')", "not a level in use"),
        ("bs(site, df=6)", "too tied"),
        ("bs(x, knots=[99])", "strictly between"),
        ("cr(x, size=3)", "do not fit"),
        ("poly(site, 2)", "distinct values"),
        ("I(bs(x) * cr(w, 4))", "do not fit together"),
        ("x +", "cannot be read"),
        ("`x", "unclosed"),
        ("", "empty"),
        (None, "text or a list"),
    ],
)
def test_bad_formulas(formula, message):
    with pytest.raises(cr.InputError, match=message):
        build_design(sample(TABLE), formula)


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.date_range("2020-01-01", periods=60), "dates"),
        ([f"{value},5" for value in range(60)], "looks like numbers"),
        (np.append(np.arange(59.0), np.inf), "infinite in 1 row"),
        ("same", "in every row"),
    ],
)
def test_bad_columns(values, message):
    with pytest.raises(cr.InputError, match=message):
        build_design(sample(TABLE.assign(z=values)), "z")


def test_missing_rows_and_unused_levels_are_dropped():
    table = TABLE.assign(g=pd.Categorical(TABLE["g"], ["unused", "c", "b", "a"]), x=TABLE["x"].mask(TABLE["g"] == "c"))
    with pytest.warns(cr.CrstatsWarning, match="missing value in 'x'"):
        used, design, _ = build_design(sample(table), "x + g")
    assert used.n_dropped == (TABLE["g"] == "c").sum()
    assert design.names == ("x", "g[a]") and design.covariates[1].levels == ("b", "a")


def test_spellings_are_joined():
    table = TABLE.assign(g=TABLE["g"].mask(TABLE.index == TABLE["g"].eq("b").argmax(), " B"))
    with pytest.warns(cr.CrstatsWarning, match="count as one label"):
        pd.testing.assert_frame_equal(raw(table, "g"), raw(TABLE, "g"))


@pytest.mark.parametrize("formula", ["bs(x, df=6) + cr(w, 4)", "poly(x, 3) + scale(w) + center(site):g"])
def test_transforms_respect_counts_and_carry_over(formula):
    counts = np.arange(60) % 4 + 1
    rows = TABLE.loc[TABLE.index.repeat(counts)]
    expected = raw(rows.reset_index(drop=True), formula).iloc[np.cumsum(counts) - 1]
    assert_allclose(raw(TABLE.assign(n=counts), formula), expected, atol=1e-10)
    design = pickle.loads(pickle.dumps(build_design(sample(TABLE.assign(n=counts)), formula)[1]))
    assert_allclose(design.encode(TABLE[:3]).matrix.T * design.scale + design.centre, expected[:3], atol=1e-10)


@pytest.mark.r
def test_natural_splines_span_those_of_r_also_beyond_the_data():
    x = np.append(TABLE["x"], [TABLE["x"].min() - 0.3, TABLE["x"].max() + 0.3])
    theirs = call_r("function(x) unclass(predict(splines::ns(x[1:60], df = 4), x))[, ]", x)
    ours = build_design(sample(TABLE), "cr(x, df=4)")[1].encode({"x": x}).matrix.T
    basis = np.column_stack([np.ones(62), ours])
    assert ours.shape == theirs.shape
    assert_allclose(basis @ np.linalg.lstsq(basis, theirs)[0], theirs, atol=1e-10)


def test_forms_of_at():
    design = build_design(sample(TABLE), "x + g")[1]
    frame = pd.DataFrame({"x": [0.0, 1.0], "g": "b", "other": 3})
    for at in ({"x": [0, 1], "g": "B"}, [{"x": 0, "g": "b"}, {"g": "b", "x": 1.0}], frame):
        levels = design.encode(at)
        assert levels.labels == ("x=0, g=b", "x=1, g=b")
        assert_allclose(levels.matrix.T * design.scale + design.centre, [[0, 1, 0], [1, 1, 0]], atol=1e-12)
    assert design.encode(frame.iloc[0]).labels == ("x=0, g=b",)
    with pytest.warns(cr.CrstatsWarning, match="x=40 lies far outside"):
        assert design.encode({"x": 40, "g": "a"}).notes


@pytest.mark.parametrize(
    ("at", "message"),
    [
        (None, "such as at="),
        ({"x": 0}, "no value for 'g'"),
        ({"x": 0, "g": "d"}, "'d' is not a level of 'g'"),
        ({"x": 0, "g": None}, "not a level"),
        ({"x": np.nan, "g": "a"}, "finite number"),
        ({"x": "low", "g": "a"}, "finite number"),
        ({"x": 0, "g": "a", "w": 1}, "does not use"),
        ({"x": [0, 1, 2], "g": ["a", "b"]}, "one length"),
        ([0, "a"], "must be a dict"),
    ],
)
def test_bad_at(at, message):
    with pytest.raises(cr.InputError, match=message):
        build_design(sample(TABLE), "x + g")[1].encode(at)
