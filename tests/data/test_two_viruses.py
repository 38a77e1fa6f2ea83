import numpy as np
import pandas as pd

import crstats as cr


def test_the_simulated_cohort_recovers_its_stated_model():
    table = cr.datasets.simulated_two_viruses()
    pd.testing.assert_frame_equal(table, cr.datasets.simulated_two_viruses())
    assert "SIMULATED" in cr.datasets.simulated_two_viruses.__doc__
    sample = cr.Sample(table, entry="start", time="stop", cause="infection", censored="none", id="id")
    assert sample.n == 1948 and table.groupby("id")["log_prevalence_ratio"].nunique().median() > 1
    fit = cr.cause_specific_cox(sample, "origin + age + log_prevalence_ratio", confidence_level=0.99)
    truth = np.array([0.5, 0.025, -0.6, 0.5, 0.05, 0.4])
    assert ((fit.tidy()["conf_low"] < truth) & (truth < fit.tidy()["conf_high"])).all()
    at = {"origin": "local", "age": 30, "log_prevalence_ratio": 0}
    ratio = cr.incidence_ratio(fit, ("virus 1", "virus 2"), at=at).at(10)
    assert 1 < ratio["conf_low"].item() < 3 < ratio["conf_high"].item()
