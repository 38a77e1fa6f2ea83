"""The search for the number of subjects at which a simulated power reaches its target."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import special

from crstats._errors import InputError, listing, plural, warn
from crstats._types import Floats
from crstats.studies._model import Model
from crstats.studies._procedures import Procedure
from crstats.studies._replicates import Remarks
from crstats.studies._study import rejection_table, simulate_pvalues
from crstats.studies._workers import Workers

FEWEST_REPLICATES = 100
SPREAD = 1.18 ** np.arange(-2, 3)  # the sizes around a guess to which the line is fitted
_MOST_ROUNDS = 6
_MOST_STEPS_UP = 10
_CLEAR_SHORTFALL = 0.99  # the confidence with which a power is said to miss the target


@dataclass
class Search:
    """The simulations made so far. Those at different sizes are independent."""

    procedure: Procedure
    model: Model
    alpha: float
    entropy: list[int]
    workers: Workers
    pvalues: dict[int, Floats] = field(default_factory=dict)
    remarks: dict[int, Remarks] = field(default_factory=dict)

    def powers(
        self, sizes: Iterable[int], n_replicates: int, confidence_level: float = _CLEAR_SHORTFALL
    ) -> pd.DataFrame:
        sizes = list(sizes)
        for n in sizes:
            if len(self.pvalues.get(n, ())) < n_replicates:
                self._simulate(n, n_replicates)
        rows = [rejection_table(self.pvalues[n][None], self.alpha, confidence_level) for n in sizes]
        return pd.concat(rows).set_axis(pd.Index(sizes, name="n"))

    def _simulate(self, n: int, n_replicates: int) -> None:
        (result,) = simulate_pvalues(
            [self.procedure], [(self.model, n)], n_replicates, self.entropy, self.workers, f"Simulating n = {n:,}"
        )
        if len(result.pvalues) > 1 and (cause := self.model._of_interest) in result.pvalues:
            self.procedure, result = (
                replace(self.procedure, term=cause),
                replace(result, pvalues={cause: result.pvalues[cause]}),
            )
        if len(result.pvalues) > 1:
            raise InputError(
                f"{self.procedure.name} gives the p-values {listing(result.pvalues)}. Choose one with term=."
            )
        (pvalues,) = result.pvalues.values()
        self.pvalues[n], self.remarks[n] = pvalues[0], result.remarks


def first_guess(search: Search, target: float, min_n: int, max_n: int, n_replicates: int) -> float:
    """Double n, with few replicates, until the power passes the target."""
    few = max(FEWEST_REPLICATES, n_replicates // 5)
    before = n = min_n
    while (row := search.powers([n], few).iloc[0])["estimate"] < target:
        if n == max_n:
            if row["conf_high"] < target:
                raise _out_of_reach(search, target, max_n)
            return max_n
        before, n = n, min(2 * n, max_n)
    probits = _probits(search.powers([before, n], few))[0]
    return float(np.interp(special.ndtri(target), probits, np.sqrt([before, n])) ** 2)


def refine(
    search: Search, guess: float, target: float, limits: tuple[int, int], n_replicates: int, confidence_level: float
) -> tuple[int, float, float]:
    """Fit the line around the guess, and move there until it meets the target among the sizes simulated."""
    min_n, max_n = limits
    for _ in range(_MOST_ROUNDS):
        around = np.clip(guess, min_n + 1, max_n - 1)
        tried = np.clip(np.rint([*(around * SPREAD), *([around - 1, around + 1] if around < 10 else [])]), *limits)
        sizes = sorted({*tried.astype(int).tolist(), *([min_n + 1] if len(set(tried)) < 3 else [])})
        table = search.powers(sizes, n_replicates)
        if sizes[-1] == max_n and table["estimate"].max() < target:
            raise _out_of_reach(search, target, max_n)
        if sizes[0] == min_n and table["conf_low"].min() >= target:
            return min_n, min_n, min_n
        crossing, low, high = _crossing(table, target, confidence_level)
        crossing = min(max(crossing, min_n), max_n)
        if sizes[0] <= crossing <= sizes[-1]:
            return math.ceil(crossing), max(min_n, math.ceil(low)), math.ceil(high) if high <= max_n else math.inf
        guess = min(max(crossing, guess / 2), guess * 2)
    raise InputError(
        f"The power does not rise steadily through {100 * target:g}% near n={guess:,.0f}, so no one sample size "
        "can be given. Raise n_replicates, or look at the curve with power()."
    )


def _probits(table: pd.DataFrame) -> tuple[Floats, Floats]:
    """The probits of the powers and their standard errors. Half a count each way keeps them finite."""
    trials = table["n_replicates"].to_numpy()
    share = (table["n_rejected"].to_numpy() + 0.5) / (trials + 1)
    probits = special.ndtri(share)
    return probits, np.sqrt(2 * math.pi * share * (1 - share) / trials) * np.exp(probits**2 / 2)


def _crossing(table: pd.DataFrame, target: float, confidence_level: float) -> tuple[float, float, float]:
    """The n at which the weighted line reaches the target, and Fieller's limits for it."""
    probits, errors = _probits(table)
    roots, gaps = np.sqrt(table.index.to_numpy()), probits - special.ndtri(target)
    (slope, intercept), covariance = np.polyfit(roots, gaps, 1, w=1 / errors, cov="unscaled")
    if slope <= 0:
        return (0.0 if gaps.mean() >= 0 else math.inf), 0.0, math.inf
    # The power of a discrete test zigzags about the line, which widens the interval.
    misfit = np.sum(((gaps - intercept - slope * roots) / errors) ** 2) / max(1, len(roots) - 2)
    spread = covariance * max(1.0, misfit) * special.ndtri((1 + confidence_level) / 2) ** 2
    quadratic = [slope**2 - spread[0, 0], 2 * (slope * intercept - spread[0, 1]), intercept**2 - spread[1, 1]]
    low, high = np.sort(np.roots(quadratic).real) if quadratic[0] > 0 else (0.0, math.inf)
    return max(0.0, -intercept / slope) ** 2, max(0.0, low) ** 2, max(0.0, high) ** 2


def confirm(search: Search, fitted: int, target: float, max_n: int, n_replicates: int) -> tuple[int, list[str]]:
    """Simulate the fitted size, and step up from it while the power clearly falls short."""
    n = first = min(max_n, search.model._rounded_up(fitted))
    notes = []
    for steps in range(_MOST_STEPS_UP + 1):
        if search.powers([n], n_replicates)["conf_high"].iloc[0] >= target:
            break
        if n == max_n:
            raise _out_of_reach(search, target, max_n)
        if steps == _MOST_STEPS_UP:
            return n, [warn(f"The power simulated at n={n:,} falls short of the target. Check the curve with power().")]
        n = min(max_n, search.model._rounded_up(math.ceil(n * 1.02)))
    if n > first:
        notes.append(f"The fitted curve reaches the target at n={fitted:,}, but the power simulated there fell short.")
    return n, notes


def clearly_enough(search: Search, n: int, target: float, max_n: int, n_replicates: int, level: float) -> float:
    """An upper limit for when the line is too flat to give one: double n until its power lies clearly above."""
    while n < max_n:
        n = min(2 * n, max_n)
        if search.powers([n], n_replicates, level)["conf_low"].iloc[0] >= target:
            return n
    return math.inf


def _out_of_reach(search: Search, target: float, max_n: int) -> InputError:
    row = search.powers([max_n], 1, 0.95).iloc[0]
    undefined = f" The test was undefined in {plural(row['n_undefined'], 'replicate')}." if row["n_undefined"] else ""
    fixed = search.model._clustering is not None and search.model._clustering.number is not None
    capped = " With a fixed number of clusters, more subjects may never give the power: raise n_clusters." * fixed
    return InputError(
        f"A power of {100 * target:g}% is not reached within max_n={max_n:,}, where it is {row['estimate']:.1%} "
        f"({row['conf_low']:.1%} to {row['conf_high']:.1%}).{undefined} Raise max_n, or check that the model has "
        f"an effect in the direction of the test's alternative.{capped}"
    )
