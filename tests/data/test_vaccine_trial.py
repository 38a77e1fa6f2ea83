import hashlib

import numpy as np
from scipy.integrate import quad

import crstats as cr


def test_the_table_is_the_same_under_every_version():
    text = cr.datasets.vaccine_trial().to_csv(lineterminator="\n")
    assert hashlib.sha256(text.encode()).hexdigest()[:12] == "bd36ddff2640"


def test_the_simulated_trial_recovers_its_stated_efficacies():
    table, described = cr.datasets.vaccine_trial(), cr.datasets.vaccine_trial.__doc__
    ranges = [(0, 10), (10, 20), (20, 30), (0, 30)]
    truth = np.array([1 - quad(lambda v: 0.15 * np.exp(0.065 * v), *ends)[0] / np.ptp(ends) for ends in ranges])
    assert "SIMULATED" in described and all(f"{each:.1%}" in described for each in truth)
    unknown = {"unknown": "unsequenced", "unknown_depends_on": "arm + viral_load"}
    sample = cr.Sample(table, time="months", cause="infection", censored="none", **unknown)
    by_cause = cr.efficacy_by_cause(sample, "arm", adjust_for="age", strata="region", confidence_level=0.99)
    by_mark = cr.efficacy_by_mark(sample, "arm", "distance", strata="region", confidence_level=0.99)
    for found, true in [
        (by_cause.tidy(), truth[:3]),
        (by_mark.overall, truth[3]),
        (by_mark.coefficients, [np.log(0.15), 0.065]),
    ]:
        assert ((found["conf_low"] < true) & (true < found["conf_high"])).all()
    assert not by_cause.notes and not by_mark.notes
