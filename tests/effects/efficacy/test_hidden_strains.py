"""Unknown strains that could mislead an analysis of efficacy."""

import numpy as np
import pandas as pd
import pytest

import crstats as cr


def trial(hazards, n, seed):
    """The vaccine halves every hazard."""
    random = np.random.default_rng(seed)
    treated = random.integers(0, 2, n)
    latent = random.exponential(size=(n, len(hazards))) / np.outer(1 - treated / 2, list(hazards.values()))
    true = np.where(latent.min(axis=1) < 1, np.array(list(hazards))[latent.argmin(axis=1)], "none")
    return random, pd.DataFrame({"t": np.minimum(latent.min(axis=1), 1), "true": true, "arm": treated})


def hiding(table, hidden, unknown="?", **options):
    table = table.assign(c=table["true"].mask(hidden & (table["true"] != "none"), "?"))
    return cr.Sample(table, time="t", cause="c", censored="none", unknown=unknown, **options)


def test_each_arm_has_its_own_course_of_strains():
    random, table = trial({"A": 0.5, "B": 0.5}, 20_000, 0)
    late, treated, failed = table["t"] > 0.5, table["arm"] == 1, table["true"] != "none"
    table.loc[failed & treated, "true"] = np.where(random.random(len(table)) < 0.1 + 0.8 * late, "A", "B")[
        failed & treated
    ]
    complete = cr.efficacy_by_cause(cr.Sample(table, time="t", cause="true", censored="none"), "arm").tidy()
    hidden = random.random(len(table)) < np.where(late == treated, 0.7, 0.1)
    shared = cr.efficacy_by_cause(hiding(table, hidden), "arm").tidy()
    np.testing.assert_allclose(shared["estimate"], complete["estimate"], atol=0.025)
    # So has each level of a plain Cox model's covariate, however it is coded.
    for arm in table["arm"], np.where(treated, "vaccine", "placebo"):
        fit = cr.cause_specific_cox(hiding(table.assign(arm=arm), hidden), "arm")
        np.testing.assert_allclose(1 - fit.hazard_ratios["hazard_ratio"], shared["estimate"], atol=1e-6)
    assert "The effect of arm could change with time." in fit.methods


@pytest.mark.filterwarnings("ignore::crstats.CrstatsWarning")
def test_a_rare_strain_does_not_sharpen_the_sieve_test():
    random, table = trial({"A": 0.1, "B": 0.1, "R": 0.0006}, 20_000, 2)
    low = random.random(len(table)) < 0.5
    hidden = random.random(len(table)) < np.where(low, 0.9, 0.05)
    found = cr.efficacy_by_cause(hiding(table.assign(low=low), hidden, unknown_depends_on="low"), "arm")
    for at, error in enumerate(np.sqrt(np.diag(found._strains.log_ratios.covariance))[:2]):
        assert np.sqrt((1 / found._strains.split(at).counts).sum()) == pytest.approx(error)


def test_shares_of_a_competing_cause_and_a_guessed_control_are_warned_of():
    random, table = trial({"A": 0.2, "B": 0.2, "death": 0.2}, 2000, 0)
    hidden = (random.random(len(table)) < 0.3) & (table["true"] != "death")
    with pytest.warns(cr.CrstatsWarning, match=r"also shared to 'death'.*unknown=\{'\?': \['A', 'B'\]\}"):
        cr.efficacy_by_cause(hiding(table, hidden), "arm", causes=["A", "B"])
    assert not cr.efficacy_by_cause(hiding(table, hidden, {"?": ["A", "B"]}), "arm", causes=["A", "B"]).notes
    named = hiding(table.assign(arm=np.where(table["arm"], "BNT", "Saline placebo")), hidden)
    assert cr.efficacy_by_cause(named, "arm").control == "Saline placebo"
    with pytest.warns(cr.CrstatsWarning, match="arm = BNT was taken as the control"):
        cr.efficacy_by_cause(hiding(table.assign(arm=np.where(table["arm"], "BNT", "X")), hidden), "arm")


def test_a_tipping_point_between_arms_does_not_depend_on_the_second_cause():
    random, table = trial({"A": 0.2, "B": 0.2, "C": 0.2}, 1500, 1)
    sample = hiding(table, random.random(len(table)) < 0.3)
    one, other = (cr.tipping_point(sample, ("A", second), by="arm", time=0.9) for second in "BC")
    assert one.reading == other.reading and "rather than another cause" in one.reading
