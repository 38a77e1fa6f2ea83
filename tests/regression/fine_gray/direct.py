"""Fine and Gray's formulas written out with a full rows × times table, and data to try them on."""

import numpy as np
import pandas as pd

import crstats as cr
from tests.support import sample_of


def trial(n=150, seed=0, step=None):
    generator = np.random.default_rng(seed)
    x, z, site = generator.normal(size=n), generator.integers(0, 2, n), generator.integers(0, 3, n)
    latent = generator.exponential(size=(3, n)) / [0.3 + 0.4 * site, np.exp(0.5 * x - 0.4 * z), np.full(n, 0.7)]
    time = latent.min(axis=0) if step is None else np.floor(latent.min(axis=0) / step) * step
    return pd.DataFrame({"time": time, "cause": latent.argmin(axis=0), "x": x, "z": z, "site": site})


def fit_of(table, formula="x + z", counts=None, **options):
    return cr.fine_gray(sample_of(table, counts=counts), formula, **{"cause": 1, **options})


class Direct:
    """``paths(times)`` gives the covariates as rows × times × terms."""

    def __init__(self, table, paths, coefficients, groups=None):
        self.time, self.cause = table["time"].to_numpy(), table["cause"].to_numpy()
        self.group = np.zeros(len(table)) if groups is None else table[groups].to_numpy()
        self.times = np.unique(self.time[self.cause == 1])
        self.z, self.coefficients = paths(self.times), np.asarray(coefficients)
        weight = np.array([[self.weight(row, t) for t in self.times] for row in range(len(table))])
        self.risk = weight * np.exp(self.z @ self.coefficients)
        self.events = (self.time[:, None] == self.times) * (self.cause == 1)[:, None]
        self.total = self.risk.sum(axis=0)
        self.hazard = self.events.sum(axis=0) / self.total
        self.mean = np.einsum("it,itp->tp", self.risk, self.z) / self.total[:, None]
        self.centred = self.z - self.mean
        self.martingale = self.events - self.risk * self.hazard
        self.score = np.einsum("it,itp->p", self.events, self.centred)
        self.information = np.einsum("it,itp,itq->pq", self.risk * self.hazard, self.centred, self.centred)

    def censoring_survival_before(self, group, t):
        time, cause = self.time[self.group == group], self.cause[self.group == group]
        steps = np.unique(time[(cause == 0) & (time < t)])
        censored, at_risk = ((time == steps[:, None]) & (cause == 0)).sum(axis=1), (time >= steps[:, None]).sum(axis=1)
        return np.prod(1 - censored / at_risk) * (t <= time.max())

    def weight(self, row, t):
        if self.time[row] >= t or self.cause[row] < 2:
            return float(self.time[row] >= t)
        group = self.group[row]
        return self.censoring_survival_before(group, t) / self.censoring_survival_before(group, self.time[row])

    def influence_of(self, integrand, own_failures):
        influence = np.einsum("it,itp->ip", self.martingale, integrand)
        for group in np.unique(self.group):
            inside = self.group == group
            hazard = self.events[inside].sum(axis=0) / self.total if own_failures else self.hazard
            for u in np.unique(self.time[inside & (self.cause == 0)]):
                pairs = np.outer(inside & (self.cause > 1) & (self.time < u), self.times >= u)
                q = np.einsum("it,itp->p", pairs * self.risk * hazard, integrand)
                at_risk, censored = inside & (self.time >= u), inside & (self.time == u) & (self.cause == 0)
                influence += np.outer(censored - at_risk * censored.sum() / at_risk.sum(), q / at_risk.sum())
        return influence

    def score_influence(self):
        return self.influence_of(self.centred, own_failures=True)

    def coefficient_influence(self):
        return self.score_influence() @ np.linalg.inv(self.information)

    def predict(self, path, t):
        """The incidence and its standard error, for covariates given as times × terms."""
        risk = np.exp(path @ self.coefficients) * (self.times <= t)
        integrand = np.broadcast_to((risk / self.total)[:, None], (*self.risk.shape, 1))
        influence = self.influence_of(integrand, own_failures=False)[:, 0]
        influence += self.coefficient_influence() @ ((risk * self.hazard) @ (path - self.mean))
        survival = np.exp(-risk @ self.hazard)
        return 1 - survival, survival * np.sqrt(influence @ influence)


def paths_of(table, *terms):
    """Each term is a column, or a pair of a column and a function of time."""
    pairs = [(term, np.ones_like) if isinstance(term, str) else term for term in terms]
    return lambda times: np.stack([np.outer(table[column], function(times)) for column, function in pairs], axis=-1)


class Weighted:
    """The estimates as a plain function of the weights, with strata, censoring groups and entry."""

    def __init__(self, table, paths, *, strata=None, groups=None, entry=None, geskus=False):
        self.time, self.cause = table["time"].to_numpy(), table["cause"].to_numpy()
        self.stratum, self.group = (table[name].to_numpy() if name else 0 * self.cause for name in (strata, groups))
        self.entry, self.geskus = table[entry].to_numpy() if entry else self.time * 0 - 1, geskus or bool(entry)
        self.slot_stratum, self.times = np.unique(np.c_[self.stratum, self.time][self.cause == 1], axis=0).T
        self.z, self.inside = paths(self.times), self.stratum[:, None] == self.slot_stratum
        self.events = (self.time[:, None] == self.times) & (self.cause == 1)[:, None] & self.inside

    def followed(self, times):
        return (self.entry[:, None] < times) & (times <= self.time[:, None])

    def chance(self, w, times):
        """G(t−), or Geskus's Y(t)/S(t−), for the rows with a weight."""
        stepping = ((self.cause > 0) if self.geskus else (self.cause == 0)) & (w > 0)
        steps = np.unique(self.time[stepping])
        factors = 1 - (w * stepping) @ (self.time[:, None] == steps) / (w @ self.followed(steps))
        product, at_risk = np.where(steps < times[:, None], factors, 1).prod(axis=1), w @ self.followed(times)
        return at_risk / np.where(at_risk > 0, product, 1) if self.geskus else product * (at_risk > 0)

    def at_risk(self, w):
        weights = 1.0 * self.followed(self.times)
        for group in np.unique(self.group):
            own, carried = w * (self.group == group), (self.group == group) & (self.cause > 1)
            ratios = self.chance(own, self.times) / self.chance(own, self.time[carried])[:, None]
            weights[carried] += ratios * (self.time[carried, None] < self.times)
        return weights * self.inside * w[:, None]

    def step(self, w, at_risk, coefficients):
        """The score, the information and the baseline's steps."""
        risk = at_risk * np.exp(self.z @ coefficients)
        hazard = w @ self.events / risk.sum(axis=0)
        centred = self.z - np.einsum("it,itp->tp", risk, self.z) / risk.sum(axis=0)[:, None]
        information = np.einsum("it,itp,itq->pq", risk * hazard, centred, centred)
        return np.einsum("it,itp->p", self.events * w[:, None], centred), information, hazard

    def fit(self, w, start, steps=1):
        at_risk = self.at_risk(w)
        for _ in range(steps):
            score, information, _ = self.step(w, at_risk, start)
            start = start + np.linalg.solve(information, score)
        return start, self.step(w, at_risk, start)[2]
