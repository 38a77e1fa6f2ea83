import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.base.model import LikelihoodModel

import crstats as cr
from tests.support import sample_of


def trial():
    generator = np.random.default_rng(3)
    table = pd.DataFrame({"age": generator.normal(6e4, 1e4, 300), "arm": generator.choice(list("abc"), 300)})
    return table.assign(time=generator.exponential(size=300).round(2), cause=generator.integers(0, 3, 300))


def test_statsmodels_does_the_fitting(monkeypatch):
    found, fit = [], LikelihoodModel.fit

    def spy(model, start, **options):
        found.append((start, results := fit(model, start, **options)))
        return results

    monkeypatch.setattr(LikelihoodModel, "fit", spy)
    ours = cr.cause_specific_cox(sample_of(trial()), "age + arm", causes=1)
    assert not found[0][0].any()
    assert_allclose(found[-1][1].tvalues, ours.tidy()["statistic"], rtol=1e-7)


def test_results_have_names_and_terms():
    fit = cr.cause_specific_cox(sample_of(trial()), "age + arm", shared="age")
    results, table = fit.statsmodels_results, fit.tidy().drop(index=3)
    assert list(results.params.index) == ["age (shared)", "arm[b] (1)", "arm[c] (1)", "arm[b] (2)", "arm[c] (2)"]
    for name, column in {"params": "estimate", "bse": "std_error", "pvalues": "p_value"}.items():
        values = getattr(results, name)
        assert_allclose(values, table[column], rtol=1e-7)
        assert values["arm[c] (1)"] == values[2] == values[[2]][0] == values[:, None][2, 0]
    assert_allclose(results.conf_int(), table[["conf_low", "conf_high"]], rtol=1e-7)
    assert results.nobs == sum(fit.n_event.values()) and results.mle_retvals["converged"]
    assert "arm[b] (2)" in str(results.summary2()) and "arm[b] (2)" in str(results.summary())
    terms = results.wald_test_terms().table
    assert terms["df_constraint"].to_dict() == {"age (shared)": 1, "arm (1)": 2, "arm (2)": 2}
    estimate, covariance = table["estimate"].to_numpy()[3:], fit.covariance.to_numpy()[4:, 4:]
    assert terms.loc["arm (2)", "statistic"] == pytest.approx(estimate @ np.linalg.solve(covariance, estimate))
    assert list(results.wald_test_terms(skip_single=True).table.index) == ["arm (1)", "arm (2)"]
    assert_allclose(results.model.fit(disp=False).params, results.params, rtol=1e-6)
    assert_allclose(pickle.loads(pickle.dumps(results)).bse, results.bse)


def test_named_results_are_still_the_arrays_of_the_first_release():
    fit = cr.cause_specific_cox(sample_of(trial()), "age + arm")
    results, plain = fit.statsmodels_results, fit.tidy()["estimate"].to_numpy()
    for use in (
        lambda values: values[:3] - values[3:],
        lambda values: values[::-1] + values,
        lambda values: values[:3] @ values[3:],
        lambda values: fit.tidy().assign(new=values)["new"],
        lambda values: pd.Series(values, list("abcdef")),
        lambda values: pd.DataFrame({"new": values}).loc[2],
        lambda values: [values.std(), float(values.sum()), *values.flatten(), *values.reshape(2, 3)[1], *values],
    ):
        assert_allclose(use(results.params), use(plain), rtol=1e-7)
    name, row = "arm[b] (2)", fit.tidy().iloc[4]
    assert np.exp(results.params)[name] == pytest.approx(np.exp(row["estimate"])) and name in repr(results.params)
    assert results.tvalues[name] == pytest.approx(row["statistic"])
    assert_allclose(results.conf_int().loc[name], [row["conf_low"], row["conf_high"]], rtol=1e-7)
    assert results.cov_params().loc[name, name] == results.cov_params()[4, 4] == pytest.approx(row["std_error"] ** 2)
    assert pickle.loads(pickle.dumps(results.bse)).to_dict() == results.bse.to_dict()


def test_separation_gives_no_finite_pvalue():
    table = trial().assign(cause=lambda table: table["cause"].mask((table["arm"] == "c") & (table["cause"] == 1), 0))
    with pytest.warns(cr.CrstatsWarning):
        fit = cr.cause_specific_cox(sample_of(table), "age + arm")
    results = fit.statsmodels_results
    assert_allclose(results.pvalues, fit.tidy()["p_value"], rtol=1e-6)
    assert np.isnan(results.pvalues).tolist() == np.isnan(results.t_test(np.eye(6)).pvalue).tolist()
    assert np.isnan(results.pvalues).sum() == 1 and np.isnan(results.conf_int()[2]).all()
    assert results.wald_test_terms().table["pvalue"].isna().tolist() == [False, True, False, False]
    assert "nan" in str(results.summary2())
