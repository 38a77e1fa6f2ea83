"""Chi-bar-square weights against sums of mvtnorm's quadrant probabilities and quadprog's projections."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.nulls._chi_bar_square import count_active
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case
from validation.order_references import null_covariance

TITLE = "Chi-bar-square weights against mvtnorm and quadprog"
TOLERANCE = {
    "weights, up to 6 constraints": 1e-6,
    "weights, 8 to 10 constraints": 1e-4,  # mvtnorm's own integration error sets this
    "weights, both simulated": 0.03,  # 4.5 standard errors of a difference
    "active constraints of given points": 0.0,
}

_SMALL = [(2, 2), (2, 4), (2, 6), (3, 1), (3, 2), (3, 3), (4, 2), (5, 1), (2, 5)]
_MEDIUM = [(2, 10), (3, 5), (6, 2), (4, 3), (5, 2)]
_LARGE = [(3, 8), (9, 2), (2, 20), (5, 5)]

_R_SOURCE = """function(counts, ordering, how, points) {
    r <- nrow(counts); k <- ncol(counts); m <- (r - 1) * k
    within <- switch(ordering, incidence = `<=`, subsurvival = `>=`, hazard = `==`)
    A <- matrix(0, m, r * k)
    for (u in seq_len(r - 1)) for (s in seq_len(k)) {
        A[(u - 1) * k + s, ] <- ((row(counts) == u) - (row(counts) == u + 1)) * within(col(counts), s)
    }
    V <- A %*% (colMeans(counts)[col(counts)] / sum(counts) * t(A))
    root <- t(chol(V))
    active <- function(z) sum(quadprog::solve.QP(diag(m), z, -t(root), numeric(m))$Lagrangian > 0)
    set.seed(1)
    if (how == "simulate") {
        weights <- tabulate(1 + replicate(10000, active(rnorm(m))), m + 1) / 10000
    } else {
        quadrant <- function(S) {
            if (nrow(S) < 2) return(0.5^nrow(S))
            by <- function(rule) mvtnorm::pmvnorm(rep(0, nrow(S)), corr = cov2cor((S + t(S)) / 2), algorithm = rule)[1]
            # Miwa's rule is precise but slow in many dimensions. The faster rule gives NaN on some matrices.
            p <- if (m > 6) by(mvtnorm::GenzBretz(maxpts = 1e6, abseps = 1e-5)) else NA
            if (is.na(p)) by(mvtnorm::Miwa(steps = 1024)) else p
        }
        block_inverse <- function(S, keep) if (any(keep)) solve(S[keep, keep, drop = FALSE]) else matrix(0, 0, 0)
        weights <- numeric(m + 1)
        for (code in seq_len(2^m) - 1) {
            on <- bitwAnd(code, 2^(seq_len(m) - 1)) > 0
            term <- quadrant(block_inverse(V, on)) * quadrant(block_inverse(solve(V), !on))
            weights[sum(on) + 1] <- weights[sum(on) + 1] + term
        }
    }
    list(weights = weights, active = apply(points, 1, active))
}"""


def cases(n_random: int) -> Iterator[Case]:
    mice = pd.DataFrame([[15, 6, 6, 8, 2, 2], [18, 7, 4, 18, 12, 1]])
    for ordering in ("incidence", "subsurvival", "hazard"):
        yield Case(f"Hoel's mice, {ordering}", mice, {"ordering": ordering})
    yield Case("AIDS trial", cr.datasets.aids_trial(), {"ordering": "incidence"})
    for seed in range(n_random):
        random = np.random.RandomState(seed)
        # R takes many seconds for a medium table, so those are rare.
        shapes = _MEDIUM if seed % 100 == 19 else _LARGE if seed % 25 == 7 else _SMALL
        n_levels, n_bins = shapes[seed // 100 % 5 if shapes is _MEDIUM else random.randint(len(shapes))]
        counts = random.poisson(random.uniform(1, 30, n_bins), (n_levels, n_bins)) + 1
        ordering = ("incidence", "subsurvival", "hazard")[random.randint(3 if shapes is _SMALL else 2)]
        yield Case(f"random {seed}", pd.DataFrame(counts), {"ordering": ordering})


def _size(case: Case) -> int:
    return (case.table.shape[0] - 1) * case.table.shape[1]


def _points(case: Case) -> np.ndarray:
    return np.random.RandomState(0).standard_normal((30, _size(case)))


def _answer(case: Case, weights: Any, active: Any) -> dict[str, Any]:
    size = _size(case)
    kind = "up to 6 constraints" if size <= 6 else "8 to 10 constraints" if size <= 10 else "both simulated"
    return {f"weights, {kind}": weights, "active constraints of given points": active}


def r_answer(case: Case) -> dict[str, Any]:
    how = "simulate" if _size(case) > 10 else "integrate"
    answer = call_r(_R_SOURCE, case.table.to_numpy(float), case.options["ordering"], how, _points(case))
    return _answer(case, answer["weights"], answer["active"])


def our_answer(case: Case) -> dict[str, Any]:
    weights = cr.ordered_lr_test(case.table, ordering=case.options["ordering"]).weights
    normals = np.linalg.cholesky(null_covariance(case.table.to_numpy(float), case.options["ordering"])).T
    return _answer(case, weights, count_active(normals.astype(float), _points(case)))
