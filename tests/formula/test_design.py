import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crstats as cr
from crstats.formula._formula import read_formula
from crstats.formula._time_varying import build_terms
from crstats.r.objects._session import call_r
from tests.regression.cox.support import cohort, sample
from tests.support import AWKWARD_LABELS

TABLE = cohort(60)


def build_design(sample, formula):
    cohort, _, terms, matrix, _ = build_terms(sample._cohort, formula, strata=None)
    return cohort, terms.designs[0], matrix


def raw(table, formula):
    """The design matrix as the user would write it, in the table's order."""
    used, design, matrix = build_design(sample(table), formula)
    values = (matrix * design.scale[:, None] + design.centre[:, None]).T
    return pd.DataFrame(values, table.index[used.rows.position], design.names).sort_index()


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
        ("(x + w + site)**2 - w:site", ["x", "w", "site", "x:w", "x:site"]),
        ("C(g, contr.treatment('c')) + X / I(g == 'a')", ["g[a]", "g[b]", "x", "x:I(g == 'a')"]),
        ("I(w > 0) * x", ["I(w > 0)", "x", "I(w > 0):x"]),
        ("I(w > 0) / x", ["I(w > 0)", "I(w > 0)[False]:x", "I(w > 0)[True]:x"]),
        ("g:C(site)", ["site[1]", "g[b]:site[0]", "g[c]:site[0]", "g[b]:site[1]", "g[c]:site[1]"]),
        ("relevel(as.factor(g), ref = 'c') + factor(site, c(1, 0))", ["g[a]", "g[b]", "site[0]"]),
        ("factor(site, labels = c('n', 'y'))", ["factor(site, labels=c('n', 'y'))[y]"]),
        ("cut(w, c(-1, 0.25, Inf))", ["cut(w, c(-1, 0.25, Inf))[(0.25,Inf]]"]),
        ("1 + splines::ns(x,df=1) + np.exp((w)) + {x*w}", ["ns(x, df=1)[1]", "np.exp(w)", "x * w"]),
        ("I(-(x-(w-1))^2/(2*3)) + I((-x)^2)", ["I(-(x - (w - 1)) ** 2 / (2 * 3))", "I((-x) ** 2)"]),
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
        ("*".join(f"I(x + {at})" for at in range(30)), "too many interactions"),
        (":".join(f"I(x > {at / 30})" for at in range(30)), "too many interactions"),
        ("(" * 5000 + "x" + ")" * 5000, "too deeply nested"),
        ("x + (x - 60)^2", r"I\(x - 60\)"),
        ("(x - 60) * g", r"I\(x - 60\)"),
        ("(x - 1) * g", r"I\(x - 1\)"),
        ("x - 60", r"inside I\(\)"),
        ("x / 10", r"I\(x / 10\)"),
        ("x:1", r"inside I\(\)"),
        ("log(x)^2", "single term"),
        ("(x + w)^0.5", "whole power"),
        ("x + w * -x", r"I\(w \* -x\)"),
        ("x + TRUE", "names no column"),
        ("x + 'w'", "backticks"),
        ("Surv(time, cause) ~ x + g", "Write 'x . g'"),
        (". - x", "Name the covariates"),
        ("d$x", "Did you mean 'x'"),
        ("w + x > 0", "one term in R"),
        ("x + (1 | g)", "no random effects"),
        ("g %in% c('a', 'b')", r"Write I\(g %in%"),
        ("I(0 < x < 1)", "Join them with &"),
        ("I(x > 0 and w > 0)", "Write &"),
        ("I(g = 'a')", "write =="),
        ("I(g == c('a', 'b'))", "%in%"),
        ("I(g %in% c('a', 'bb'))", "Did you mean 'b'"),
        ("I(g > 'a')", "%in%"),
        ("I(x == 'a')", "Leave out the quotes"),
        ("I(x:w)", r"a \* b"),
        ("I(log(x) > 0)", "not a finite number in"),
        ("ifelse(x > 0, scale(log(x)), 1)", "not a finite number"),
        ("ifelse(x > 0, factor(g), 'z')", "as.character"),
        ("ifelse(x > 0, x, NA)", "drop rows"),
        ("mean(x)", "not one value for each row"),
        ("max(x, 0)", "do not fit"),
        ("x + offset(w)", "no offsets"),
        ("x + cluster(site)", "id='site'"),
        ("x + strata(g, site)", r"strata=\['g', 'site'\]"),
        ("tt(x)", "time_varying={'x'"),
        ("pspline(x, df = 4)", r"ns\(x, df=4\)"),
        ("rms::rcs(x, 4)", "Boundary.knots"),
        ("x + frailty.gamma(g, dist = gamma)", "no random effects"),
        ("C(g, contr.sum)", "reference="),
        ("factor(g, ordered = TRUE)", "polynomial"),
        ("factor(g, levels = c('a', 'b'))", "lacks 'c'"),
        ("factor(g, labels = c('a', 'b'))", "one label for each"),
        ("relevel(factor(site), ref = 0)", "in quotes"),
        ("as.numeric(g)", r"as.numeric\(factor"),
        ("cut(x, c(0, 1, 9))", "no interval holds"),
        ("cut(x, 1:1e12)", "under 500 steps"),
        ("cut(x, 1e12)", "limit is 500"),
        ("ns(x, df = 3, intercept = TRUE)", "lower any df"),
        ("ns(x, df = 3, knots = 0)", "not both"),
        ("ns(x, df = 3, df = 4)", "do not fit"),
        ("poly(x, 2, raw = 'no')", "do not fit"),
        ("poly(x, w)", "one column"),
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
    ("formula", "message", "names"),
    [
        ("g - 1", "'- 1', which changes nothing", ["g[b]", "g[c]"]),
        ("0 + g", "'. 0', which changes nothing", ["g[b]", "g[c]"]),
        ("exp(x) + 1", "'. 1', which changes nothing", ["exp(x)"]),
        ("x - w", "removes 'w'", ["x"]),
        ("-w + x + w", "removes 'w'", ["x", "w"]),
        ("(x:w)^2", "which is just x:w", ["x:w"]),
        ("(x)^2", "which is just x", ["x"]),
        ("x - -w", "neither adds nor removes", ["x"]),
        ("x + w + -w", "neither adds nor removes", ["x", "w"]),
        ("I(w > 0):x", "For the product alone", ["I(w > 0)[False]:x", "I(w > 0)[True]:x"]),
        ("x * x", "which is just x", ["x"]),
        ("x:w + x:g", "Add x to", ["x:w", "x:g[b]", "x:g[c]"]),
        ("ns(x)", "straight line", ["ns(x)[1]"]),
        ("C(k, contr.treatment(3))", "the level 3 is the reference. In R", ["k[2]", "k[4]"]),
        ("relevel(factor(k), ref = 2)", "so the reference is 3", ["k[2]", "k[4]"]),
        ("as.numeric(factor(k))", "2 as 1, 3 as 2, 4 as 3", ["as.numeric(factor(k))"]),
        ("factor(k, levels = 1:4)", "has the level 1", ["k[3]", "k[4]"]),
    ],
)
def test_nothing_is_dropped_in_silence(formula, message, names):
    with pytest.warns(cr.CrstatsWarning, match=message) as caught:
        used, design, _ = build_design(sample(TABLE.assign(k=np.arange(60) % 3 + 2)), formula)
    assert list(design.names) == names
    assert used.notes == tuple(str(warning.message) for warning in caught)


def test_the_product_of_a_condition_and_a_number():
    assert_allclose(raw(TABLE, "as.numeric(w > 0):x").squeeze(), (TABLE["w"] > 0) * TABLE["x"], atol=1e-12)


def test_a_tuple_of_one_keeps_its_comma_in_names():
    assert next(iter(raw(TABLE, "bs(x, knots=(0.1, ) )"))) == "bs(x, knots=(0.1,))[1]"
    assert list(raw(TABLE, "I((x) + (log(w + 2, )))")) == ["I(x + log(w + 2))"]


def test_a_labelled_column_gives_its_codes_until_it_is_made_a_factor():
    table, codes = TABLE.assign(g=pd.Categorical(TABLE["g"])), {"a": 0, "b": 10, "c": 40}
    table.attrs = {"codes": {"g": codes}}
    assert_allclose(raw(table, "as.numeric(g)").squeeze(), TABLE["g"].map(codes), atol=1e-12)
    assert_allclose(raw(table, "as.numeric(factor(g))").squeeze(), TABLE["g"].map({"a": 1, "b": 2, "c": 3}))
    used, design, _ = build_design(sample(table), "as.integer(g)")
    assert "0 = 'a', 10 = 'b', 40 = 'c'" in used.notes[0]
    assert_allclose(design.encode({"g": ["c", 10]})[0] * design.scale + design.centre, [[40, 10]])


def test_codes_whose_labels_are_other_numbers_get_a_warning():
    table = TABLE.assign(g=pd.Categorical(TABLE["g"].map({"a": "10", "b": "20", "c": "80"})))
    table.attrs = {"codes": {"g": {"10": 1, "20": 2, "80": 3}}}
    with pytest.warns(cr.CrstatsWarning, match="file's codes: 1 = 10, 2 = 20, 3 = 80"):
        raw(table, "as.numeric(g)")
    assert_allclose(raw(table, "as.numeric(as.character(g))").squeeze(), table["g"].astype(int))


def test_unused_levels_count_in_positions():
    table = TABLE.assign(g=pd.Categorical(TABLE["g"], ["c", "unused", "a", "b"]))
    assert_allclose(raw(table, "as.numeric(g)").squeeze(), TABLE["g"].map({"c": 1, "a": 3, "b": 4}))
    assert_allclose(raw(table, "as.numeric(factor(g))").squeeze(), TABLE["g"].map({"c": 1, "a": 2, "b": 3}))
    assert list(raw(table, "relevel(g, 3)")) == ["g[c]", "g[b]"]


def test_t_is_true_beside_a_column_t():
    assert_allclose(raw(TABLE.assign(t=0), "poly(x, 2, raw = T)"), np.transpose([TABLE["x"], TABLE["x"] ** 2]))


def test_a_long_sum():
    names = [f"z{at}" for at in range(1000)]
    assert read_formula(" + ".join(names), names).columns == tuple(names)


@pytest.mark.parametrize(
    ("formula", "noted"), [("ns(x, 2) + w", True), ("I(x > 0 | w > 0)", True), ("ns(w, 2) + I(x > 0 & x < 1)", False)]
)
def test_says_when_r_would_use_incomplete_rows(formula, noted):
    with pytest.warns(cr.CrstatsWarning, match="missing value"):
        used = build_design(sample(TABLE.assign(w=TABLE["w"].mask(TABLE.index < 5))), formula)[0]
    assert any("R drops them afterwards" in note for note in used.notes) == noted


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


@pytest.mark.parametrize(
    "formula",
    [
        "bs(x, df=6) + cr(w, 4)",
        "poly(x, 3) + scale(w) + center(site):g",
        "cut(x, quantile(x), include.lowest=TRUE) + I(w > median(w)) + as.numeric(factor(g))",
        "cut(w, 3) + factor(round(x / 2)) + ifelse(site == 1, g, 'z') + I((x - mean(x)) / sd(x))",
    ],
)
def test_transforms_respect_counts_and_carry_over(formula):
    counts = np.arange(60) % 4 + 1
    rows = TABLE.loc[TABLE.index.repeat(counts)]
    expected = raw(rows.reset_index(drop=True), formula).iloc[np.cumsum(counts) - 1]
    assert_allclose(raw(TABLE.assign(n=counts), formula), expected, atol=1e-10)
    design = pickle.loads(pickle.dumps(build_design(sample(TABLE.assign(n=counts)), formula)[1]))
    assert_allclose(design.encode(TABLE[:3])[0].T * design.scale + design.centre, expected[:3], atol=1e-10)


@pytest.mark.r
def test_natural_splines_span_those_of_r_also_beyond_the_data():
    x = np.append(TABLE["x"], [TABLE["x"].min() - 0.3, TABLE["x"].max() + 0.3])
    theirs = call_r("function(x) unclass(predict(splines::ns(x[1:60], df = 4), x))[, ]", x)
    ours = build_design(sample(TABLE), "cr(x, df=4)")[1].encode({"x": x})[0].T
    basis = np.column_stack([np.ones(62), ours])
    assert ours.shape == theirs.shape
    assert_allclose(basis @ np.linalg.lstsq(basis, theirs)[0], theirs, atol=1e-10)


def test_ns_is_in_the_basis_of_r():
    # R: ns(c(0, 1, 2.5, 4, 7, 10), knots = c(3, 6))[c(2, 6), ]
    expected = [[-0.08440677, 0.2473964, -0.15743408], [-0.15053763, 0.4139785, 0.73655914]]
    found = raw(TABLE.assign(x=[0, 1, 2.5, 4, 7, 10] * 10), "ns(x, knots = c(3, 6))")
    assert_allclose(found.iloc[[1, 5]], expected, atol=1e-7)


@pytest.mark.r
def test_bases_equal_those_of_r_also_beyond_the_data():
    formulas = [f"ns(x, df = {df})" for df in range(1, 9)] + ["bs(x, df = 5)", "poly(x, 3)", "scale(x)"]
    formulas += ["ns(x, df = 3, Boundary.knots = c(-1, 1))", "bs(x, df = 5, Boundary.knots = c(-1, 1))"]
    x = np.append(TABLE["x"], [TABLE["x"].min() - 0.3, TABLE["x"].max() + 0.3])
    theirs = call_r(
        """function(x, formulas) suppressWarnings(lapply(formulas, function(text) {
            library(splines)
            learnt <- terms(model.frame(reformulate(text), data.frame(x = x[1:60])))
            model.matrix(learnt, data.frame(x = x))[, -1, drop = FALSE]
        }))""",
        x,
        formulas,
    )
    for formula, expected in zip(formulas, theirs, strict=True):
        design = build_design(sample(TABLE), formula)[1]
        found = design.encode({"x": x})[0].T * design.scale + design.centre
        assert_allclose(found, expected, atol=1e-10, err_msg=formula)


@pytest.mark.r
def test_exported_fine_gray_fit_predicts_with_the_ns_of_r(tmp_path):
    mgus = cr.datasets.mgus2()
    data = cr.Sample(mgus, time="months", cause="cause", censored="censored")
    fit = cr.fine_gray(data, "ns(age, df=3)", cause="death")
    fit.to_rds(tmp_path / "fit.rds")
    exported, refitted = call_r(
        """function(path, mgus) {
            basis <- splines::ns(mgus$age, df = 3)
            own <- cmprsk::crr(mgus$months, mgus$cause, basis, failcode = "death", cencode = "censored",
                               gtol = 1e-10, variance = FALSE)
            lapply(list(readRDS(path), own), function(fit) {
                curves <- predict(fit, predict(basis, c(60, 80)))
                curves[findInterval(120, curves[, 1]), -1]
            })
        }""",
        str(tmp_path / "fit.rds"),
        mgus[["age", "months", "cause"]],
    )
    assert_allclose(exported, refitted, atol=1e-6)
    assert_allclose(exported, fit.predict({"age": [60, 80]}).at(120)["estimate"], atol=1e-8)


def test_forms_of_at():
    design = build_design(sample(TABLE), "x + g")[1]
    frame = pd.DataFrame({"x": [0.0, 1.0], "g": "b", "other": 3})
    for at in ({"x": [0, 1], "g": "B"}, [{"x": 0, "g": "b"}, {"g": "b", "x": 1.0}], frame):
        matrix, levels = design.encode(at)
        assert levels.labels == ("x=0, g=b", "x=1, g=b")
        assert_allclose(matrix.T * design.scale + design.centre, [[0, 1, 0], [1, 1, 0]], atol=1e-12)
    assert design.encode(frame.iloc[0])[1].labels == ("x=0, g=b",)
    with pytest.warns(cr.CrstatsWarning, match="x=40 lies far outside"):
        assert design.encode({"x": 40, "g": "a"})[1].notes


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
