"""The model of censoring: its product-limit curve G, and each subject's effect on that curve."""

import numpy as np

from crstats._types import Floats, Integers
from crstats.core._risk_sets import RiskSets
from crstats.data._rows import Rows


class Censoring:
    """The censoring of one group of rows. As in cmprsk, those who fail at a time are still at risk of it then."""

    def __init__(self, rows: Rows, members: Integers | slice) -> None:
        self.members = members
        own = rows if isinstance(members, slice) else rows.take(members)
        self.risk_sets = sets = RiskSets(own, own.status == 0)
        self.time, self.hazard = sets.time, sets.failures / sets.at_risk
        self.survival = np.concatenate([[1.0], np.cumprod(1 - self.hazard)])  # after so many censoring times

    def survival_before(self, times: Floats) -> Floats:
        """G(t−)."""
        return self.survival.take(np.searchsorted(self.time, times))

    def martingale_integral(self, integrand: Floats) -> Floats:
        """∫ integrand(u)/Y(u) dM_i(u) for each member, with M_i its censoring martingale."""
        sets = self.risk_sets
        share = integrand / sets.at_risk
        integral = sets.over_slots(-share * self.hazard)
        integral[sets.failed] += share.take(sets.slot)
        return integral

    def hazard_change(self, weight_change: Floats) -> Floats:
        """Σ_i weight_change_i dM_i(u)/Y(u): how the hazard moves with the weights of the members."""
        sets = self.risk_sets
        censored = sets.over_failures(weight_change.take(sets.failed))
        return (censored - self.hazard * sets.over_rows(weight_change)) / sets.at_risk


def censoring_by_group(rows: Rows, codes: Integers | None) -> list[Censoring]:
    if codes is None or codes.min() == codes.max():
        return [Censoring(rows, slice(None))]
    order = np.argsort(codes, kind="stable")
    return [Censoring(rows, members) for members in np.split(order, np.flatnonzero(np.diff(codes.take(order))) + 1)]
