"""How few clusters limit each contrast of a regression's coefficients (Bell and McCaffrey, 2002).

A cluster's score at the estimate is its true score less its share of the fitted ones, so a sandwich is too small and
varies much. Both depend on the contrast: a treatment given to three of fifteen centres rests mostly on those three. If
each cluster's score had its information as variance, the sandwich would have a known mean and variance. The mean gives
a factor on the variance, and the variance gives Satterthwaite's degrees of freedom (for several contrasts, those of
Tipton and Pustejovsky, 2015). Each baseline counts as one more coefficient. With C like clusters and a covariate
that varies within them, this is `WaldLaw(C)`.

That takes the subjects of a cluster as independent. If they are alike, a very large cluster varies far more than its
information says, so with very uneven clusters no law is narrower than that of their effective number.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crstats._blocks import weighted_products
from crstats._types import Floats, Integers
from crstats.core._few_clusters import FEWEST_CARRIERS, UnevenClusters, uneven_clusters
from crstats.core._likelihood import Evaluation
from crstats.core._risk_sets import counted
from crstats.core._sandwich import Units, WaldLaw, variance_carriers
from crstats.core._sums import quotient

_LEAST_SHARE = 0.2  # of the true variance that the sandwich must be expected to show
_MOST_LEVERAGE = 0.75
_MOST_NUMBERS = 2e7
_MOST_PAIRED = 120  # clusters whose products with one another count; those of lighter ones are negligible


@dataclass(frozen=True)
class ContrastLaw(WaldLaw):
    """√shortfall × t with ``clusters`` − 1 degrees of freedom."""

    shortfall: float = 1.0  # the true variance over the sandwich's mean; NaN if the sandwich says nothing of it
    carriers: float = math.inf  # the effective number of clusters that hold the contrast's information

    @property
    def _inflation(self) -> float:
        return math.sqrt(self.shortfall)

    def joint_pvalue(self, chi_square: Any, df: Any) -> Any:
        left = np.where(self._df + 1 - df > 0.5, self._df + 1 - df, np.nan)
        return special.fdtrc(df, left, chi_square * left / (df * self._df * self.shortfall))


_UNKNOWN = ContrastLaw(2.0, math.nan, 1.0)


def is_rough(law: WaldLaw) -> bool:
    """Whether so few clusters carry a contrast that no correction can be trusted."""
    return (law.carriers if isinstance(law, ContrastLaw) else law.clusters) < FEWEST_CARRIERS


def is_unknown(law: WaldLaw) -> bool:
    """Whether the clusters give no limits or p-value at all."""
    return isinstance(law, ContrastLaw) and math.isnan(law.shortfall)


@dataclass(frozen=True)
class Leverage:
    """Each cluster's part in the information. A cell is a cluster's rows under one baseline."""

    information: Floats  # clusters × parameters × parameters
    root: Floats  # root′ root is the inverse of their sum
    cluster: Integers  # of each cell
    baseline: Integers  # of each cell: its part × the number of strata + its stratum
    expected: Floats  # failures in each cell
    cross: Floats  # cells × parameters: the information between the cell's baseline and the parameters
    picks: Floats  # the caller's coefficients × parameters
    uneven: UnevenClusters | None = None
    known: dict[tuple[bytes, int | None], WaldLaw] = field(default_factory=dict)  # tables and readings ask alike

    def law(self, contrasts: Floats, baseline: int | None = None) -> WaldLaw:
        """Of these contrasts × coefficients together. A single one may have the logarithm of a baseline added."""
        contrasts = contrasts @ self.picks
        if (key := (contrasts.tobytes(), baseline)) not in self.known:
            self.known[key] = self._law(contrasts, baseline)
        return self.known[key]

    def _law(self, contrasts: Floats, baseline: int | None) -> WaldLaw:
        weights, n_clusters, size = self.root.T @ (self.root @ contrasts.T), len(self.information), len(contrasts)
        totals = np.bincount(self.baseline, self.expected).astype(float).take(self.baseline)
        pull, on_baseline = self.information @ weights, self.cross @ weights
        if baseline is None:
            true = weights.T @ pull
        else:
            own = quotient(1.0 * (self.baseline == baseline), totals)[:, None]
            on_baseline += self.expected[:, None] * own
            pull += self._by_cluster(self.cross * own)[..., None]
            true = weights.T @ pull + self._by_cluster(own * on_baseline)[..., None]
        pull, on_baseline = self.root @ pull, quotient(on_baseline.T, np.sqrt(totals)).T
        seen = true - pull.mT @ pull - self._by_cluster(on_baseline[:, :, None] * on_baseline[:, None])
        try:
            whiten = np.linalg.inv(np.linalg.cholesky(true.sum(axis=0)))
        except np.linalg.LinAlgError:
            return _UNKNOWN
        shares, axes = np.linalg.eigh(whiten @ seen.sum(axis=0) @ whiten.T)
        if not shares[0] >= _LEAST_SHARE:
            return _UNKNOWN
        turn = whiten.T @ axes / np.sqrt(shares)
        seen, held = turn.T @ seen @ turn, np.einsum("cst,st->c", true, whiten.T @ whiten)
        heavy = np.argsort(-held)[: min(n_clusters, _MOST_PAIRED, 1 + 10 * _MOST_PAIRED // size)]
        between = self._products(heavy, pull[heavy] @ turn, on_baseline @ turn)
        spread = sum(
            np.square(np.einsum("...ss", blocks)).sum() + (blocks * blocks.mT).sum() for blocks in (seen, between)
        )
        clusters, shortfall = 1 + size * (size + 1) / spread, float(np.mean(1 / shares))
        if self.uneven:
            widest = self.uneven.law
            clusters, shortfall = min(clusters, widest.clusters), max(shortfall, widest._inflation**2)
        return ContrastLaw(clusters, shortfall, held.sum() ** 2 / (held @ held))

    def _by_cluster(self, per_cell: Floats) -> Floats:
        n_clusters, lines = len(self.information), per_cell.reshape(len(per_cell), -1).T
        sums = np.array([np.bincount(self.cluster, line, n_clusters) for line in lines], dtype=float)
        return sums.T.reshape(n_clusters, *per_cell.shape[1:])

    def _products(self, chosen: Integers, pull: Floats, on_baseline: Floats) -> Floats:
        """Less the covariances between different clusters' fitted totals, as chosen × chosen × size × size."""
        place, size = np.full(len(self.information), -1), pull.shape[2]
        place[chosen] = np.arange(len(chosen))
        cells = np.flatnonzero(place.take(self.cluster) >= 0)
        cells = cells[np.bincount(self.baseline[cells])[self.baseline[cells]] > 1]
        baselines, column = np.unique(self.baseline[cells], return_inverse=True)
        shared = np.zeros((len(chosen), size, len(baselines)))
        shared[place[self.cluster[cells]], :, column] = on_baseline[cells]
        flat = np.concatenate([pull.mT, shared], axis=2).reshape(len(chosen) * size, -1)
        blocks = (flat @ flat.T).reshape(len(chosen), size, len(chosen), size)
        return blocks.transpose(0, 2, 1, 3) * (1 - np.eye(len(chosen)))[..., None, None]


@dataclass(frozen=True)
class HeavySubjects:
    """The same for weights without clusters, where heavy subjects carry the variance (MacKinnon and White, 1985)."""

    plain: Floats  # the sandwich
    jackknifed: Floats  # with each subject's residual over 1 less its leverage
    carriers: float
    picks: Floats

    def law(self, contrasts: Floats, baseline: int | None = None) -> WaldLaw:
        contrasts = contrasts @ self.picks
        plain, jackknifed = (contrasts @ each @ contrasts.T for each in (self.plain, self.jackknifed))
        return ContrastLaw(self.carriers, max(1.0, np.trace(np.linalg.pinv(plain) @ jackknifed) / max(len(plain), 1)))

    @classmethod
    def of(cls, parts: Sequence[Evaluation], units: Units, layout: Integers) -> "HeavySubjects":
        size = int(layout.max()) + 1
        information, totals = np.zeros((size, size)), np.zeros((2, size, units.size))
        for part, own in zip(parts, layout, strict=True):
            if len(part.risk_sets.time):
                information[np.ix_(own, own)] += part.information
                residuals = units.totals(part.score_residuals())
                totals[0, own] += residuals
                totals[1, own] += residuals / (1 - subject_leverages(part, units))
        inverse, rows = np.linalg.pinv(information, hermitian=True).astype(float), parts[0].risk_sets.rows
        plain, jackknifed = (weighted_products(each, None, inverse) for each in totals)
        return cls(plain, jackknifed, variance_carriers(rows), np.eye(size))


def subject_leverages(there: Evaluation, units: Units) -> Floats:
    """How much of each subject's own residual the coefficients and the baseline take up, as a jackknife would find."""
    sets, (expected, deviations) = there.risk_sets, there.exposures()
    assert sets.rows.weight is not None
    each = replace(units.plain, lever=sets.rows.weight)  # one subject of a row with counts
    share = quotient(there.risks.over_slots(sets, (there.hazard / there.total)[None])[0], sets.over_slots(there.hazard))
    deviations = each.totals(deviations)
    pull = np.einsum("ju,ju->u", deviations, np.linalg.pinv(there.information, hermitian=True) @ deviations)
    pull += each.totals(expected * share * each.lever)
    return np.minimum(quotient(pull, each.totals(expected)), _MOST_LEVERAGE)


Laws = WaldLaw | Leverage | HeavySubjects  # one law for all contrasts of some coefficients, or one for each


def law_of(laws: Laws, contrasts: Floats, baseline: int | None = None) -> WaldLaw:
    return laws if isinstance(laws, WaldLaw) else laws.law(np.atleast_2d(contrasts), baseline)


def laws_through(laws: Laws, picks: Floats) -> Laws:
    """For the coefficients ``picks @ coefficients``."""
    return laws if isinstance(laws, WaldLaw) else replace(laws, picks=picks @ laws.picks)


def laws_of_fit(parts: Sequence[Evaluation], units: Units, layout: Integers | None = None) -> Laws:
    """The laws of a fit's contrasts. ``units`` are those of its rows, and ``layout`` is that of `maximise`."""
    layout = np.arange(len(parts[0].coefficients))[None] if layout is None else layout
    size, bounds = int(layout.max(initial=-1)) + 1, parts[0].risk_sets.row_strata
    if size and not units.clustered and parts[0].risk_sets.rows.whole.weight is not None:
        return HeavySubjects.of(parts, units, layout)
    if not units.clustered or units.size * size**2 > _MOST_NUMBERS:
        return units.law
    n_strata = len(bounds) - 1
    cell, keys = pd.factorize(np.repeat(np.arange(n_strata) * units.size, np.diff(bounds)) + units.code)
    if len(parts) * max(len(keys) * size, n_strata * min(units.size, _MOST_PAIRED)) > _MOST_NUMBERS:
        return units.law
    information, cross = np.zeros((units.size, size, size)), np.zeros((len(parts), len(keys), size))
    expected, code = np.zeros((len(parts), len(keys))), units.code.astype(np.intp)
    for at, (part, own) in enumerate(zip(parts, layout, strict=True)):
        if not len(part.risk_sets.time):
            continue
        exposure, deviations = part.exposures()
        expected[at] = np.bincount(cell, counted(part.risk_sets, exposure))
        per_exposure = counted(part.risk_sets, quotient(1.0, exposure))
        for j, line in enumerate(deviations):
            cross[at, :, own[j]] = np.bincount(cell, counted(part.risk_sets, line))
            scaled = line * per_exposure
            for k in range(j + 1):
                information[:, own[j], own[k]] += np.bincount(code, scaled * deviations[k], units.size)
                information[:, own[k], own[j]] = information[:, own[j], own[k]]
    values, axes = np.linalg.eigh(information.sum(axis=0))
    root = axes.T / np.sqrt(np.maximum(values, 1e-14 * values.max(initial=0.0)))[:, None]
    baseline = (np.arange(len(parts))[:, None] * n_strata + keys // units.size).ravel()
    cells = np.tile(keys % units.size, len(parts)), baseline, expected.ravel(), cross.reshape(len(baseline), size)
    return Leverage(information, root, *cells, np.eye(size), uneven_clusters(units))
