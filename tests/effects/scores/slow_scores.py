"""The scores by their definitions, over all pairs."""

import numpy as np


def uncensored_chance(table, weights, group, times, *, before):
    """G(t) or G(t−) of one group, with failures before censorings at a tie."""
    time, cause, own = table["time"].to_numpy(), table["cause"].to_numpy(), table["group"].to_numpy() == group
    steps = np.unique(time[own & (cause == 0)])
    steps = steps[steps < time[own].max(initial=0)]
    lost = ((time == steps[:, None]) & (cause == 0) & own) @ weights
    stay = ((time > steps[:, None]) & own) @ weights
    passed = steps < times[:, None] if before else steps <= times[:, None]
    return np.where(passed, stay / (stay + lost), 1).prod(axis=1)


def slow_scores(table, weights, horizon):
    """The Brier score, its scaled form, the AUC, the concordance, and observed over expected, for cause 1."""
    time, cause, risk, group = (table[name].to_numpy() for name in ("time", "cause", "risk", "group"))
    curves = {
        before: np.array([uncensored_chance(table, weights, each, time, before=before) for each in range(2)])
        for before in (True, False)
    }
    at_horizon = np.array(
        [uncensored_chance(table, weights, each, np.array([horizon]), before=False) for each in (0, 1)]
    )
    before = curves[True][group, np.arange(len(time))]
    known = weights * np.where(time <= horizon, (cause > 0) / before, 1 / at_horizon[group, 0])
    case, higher = (time <= horizon) & (cause == 1), (np.sign(risk[:, None] - risk) + 1) / 2
    observed, brier = known @ case / weights.sum(), known @ (case - risk) ** 2 / weights.sum()
    null = known @ (case - observed) ** 2 / weights.sum()
    fold = table["fold"].to_numpy() if "fold" in table else np.zeros(len(time))
    together = (fold[:, None] == fold) / ((fold[:, None] == fold) @ weights)
    area = np.average(higher, weights=np.outer(known * case, known * ~case) * together)
    later = (time > time[:, None]) | ((time == time[:, None]) & (cause == 0))
    rival = (time <= time[:, None]) & (cause == 2)
    pairs = (known * case)[:, None] * (later * weights / curves[False][group].T + rival * known)
    expected = np.average(risk, weights=weights)
    return [brier, 1 - brier / null, area, np.average(higher, weights=pairs * together), observed / expected]
