import numpy as np

from crstats.inference._rank_scores import NAMED_SCORES
from crstats.inference._rank_statistic import rank_batch
from crstats.inference._supremum_statistic import supremum_batch
from tests.inference.direct import with_survival
from tests.support import assert_rate
from validation.simulations.rates_cause_tests import rates


def test_levels_claims_and_coverage():
    found = list(rates(40))
    assert len(found) >= 80 and min(rate.trials for rate in found) > 25
    assert [rate for rate in found if not rate.holds] == []


def test_asymptotic_levels():
    status = np.random.default_rng(0).choice(3, (2000, 300), p=[0.4, 0.3, 0.3])
    arrays = with_survival(np.arange(300, 0, -1.0), np.array([status == 1, status == 2], dtype=float))
    for scores in NAMED_SCORES:
        assert_rate((rank_batch(*arrays, scores=scores, alternative="two-sided")[1] <= 0.05).sum(), 2000, 0.05)
    for alternative, ordering in (("less", "incidence"), ("less", "hazard"), ("two-sided", "incidence")):
        pvalues = supremum_batch(*arrays, alternative=alternative, ordering=ordering)[1]
        assert_rate((pvalues <= 0.05).sum(), 2000, 0.05)
