"""Data and a slow, direct Cox likelihood for the regression tests."""

import numpy as np
import pandas as pd

import crstats as cr


def cohort(n=120, seed=0, *, tied=False, entry=False, causes=2):
    random = np.random.default_rng(seed)
    x, w = random.normal(size=n), random.uniform(-1, 1, n)
    rates = np.exp([np.full(n, -0.7), 0.5 * x, 0.4 * w - 0.3 * x, 0 * x][: causes + 1])
    latent = random.standard_exponential(rates.shape) / rates
    time = np.ceil(10 * latent.min(axis=0)) if tied else latent.min(axis=0)
    table = pd.DataFrame({"time": time, "cause": latent.argmin(axis=0), "x": x, "w": w})
    table["g"], table["site"] = random.choice(list("abc"), n), random.integers(2, size=n)
    if entry:
        late = time * random.random(n) * (random.random(n) < 0.4)
        table["entry"] = np.floor(late) if tied else late
    return table


def sample(table, **options):
    roles = {role: column for role, column in (("entry", "entry"), ("counts", "n")) if column in table}
    return cr.Sample(table, time="time", cause="cause", **roles, **options)


def at_risk(table, time):
    return ((table["time"] >= time) & (table.get("entry", -1) < time)).to_numpy()


def direct_likelihood(table, columns, beta, cause, ties, strata=None):
    """The log-likelihood, score and information, one failure at a time."""
    loglik, score, information = 0.0, 0.0, 0.0
    for _, part in table.groupby(strata) if strata else [(0, table)]:
        z = part[columns].to_numpy()
        risk = np.exp(z @ beta)
        for time in part["time"][part["cause"] == cause].unique():
            failed, present = ((part["time"] == time) & (part["cause"] == cause)).to_numpy(), at_risk(part, time)
            for rank, row in enumerate(np.flatnonzero(failed)):
                weights = risk * (present - (ties == "efron") * failed * rank / failed.sum())
                mean = weights @ z / weights.sum()
                loglik += np.log(risk[row] / weights.sum())
                score += z[row] - mean
                information += (z - mean).T * weights @ (z - mean) / weights.sum()
    return loglik, score, information


def direct_increments(table, columns, beta, level):
    """The failure times, and per cause the failures, exp(β′z₀)/S⁰ and z₀ − Z̄ at them."""
    z, times = table[columns].to_numpy(), np.unique(table["time"][table["cause"] > 0])
    present = np.array([at_risk(table, time) for time in times])
    exits = table["time"].to_numpy() == times[:, None]
    failures = np.array([(exits & (table["cause"].to_numpy() == cause + 1)).sum(axis=1) for cause in range(len(beta))])
    weights = [present * np.exp(z @ own) for own in beta]
    per_failure = np.array([np.exp(own @ level) / each.sum(axis=1) for own, each in zip(beta, weights, strict=True)])
    lever = np.array([level - each @ z / each.sum(axis=1, keepdims=True) for each in weights])
    return times, failures, per_failure, lever
