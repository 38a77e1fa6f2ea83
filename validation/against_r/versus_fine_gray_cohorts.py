"""Fine–Gray regression with weights, clusters, strata and entry, and the log-rank test, wherever R is right.

``cifreg`` and ``finegray`` treat ties otherwise than ``crr``, so they get untied times. Neither weights the censoring
curve, so weights go to ``crr`` as repeated rows. ``finegray`` takes its weights as known, so it gives no variance.
With one censoring curve for several strata, ``cifreg``'s errors miss the numerical derivative in the fourth digit.
"""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case

TITLE = "fine_gray in real cohorts, and logrank_test, against mets, cmprsk and survival"
QUANTITIES = {
    "cluster": "clusters: coefficients and errors (cifreg)",
    "strata": "strata with pooled censoring: coefficients (cifreg)",
    "own": "clusters, and strata with their own censoring: coefficients and errors (cifreg)",
    "weights": "weights: coefficients (crr on repeated rows)",
    "entry": "entry: coefficients (finegray)",
    "entry_strata": "entry within strata: coefficients (finegray)",
    "logrank": "log-rank statistic and expected failures (survdiff)",
    "late": "log-rank statistic with entry (coxph)",
    "robust": "robust log-rank statistic (coxph)",
}
TOLERANCE = dict.fromkeys(QUANTITIES.values(), 1e-8)

_R = """function(d) {
    suppressMessages({library(survival); library(mets)})
    d$state <- factor(d$status, 0:2); d$id <- seq_len(nrow(d))
    mets <- function(formula, ...) {
        fit <- cifreg(formula, d, cause = 1, propodds = NULL, ...)
        # One more run from its own estimate takes it to full precision.
        fit <- cifreg(formula, d, cause = 1, propodds = NULL, beta = c(fit$coef), ...)
        c(fit$coef, fit$se.coef)
    }
    control <- coxph.control(eps = 1e-11, timefix = FALSE)
    # Who enters after the last failure changes no coefficient, but can turn finegray's weights into NaN.
    met <- d[d$entry < max(d$time[d$status > 0]), ]
    geskus <- function(expand, model) coef(coxph(
        model, finegray(expand, met, etype = "1", id = id, timefix = FALSE), weights = fgwt, control = control))
    many <- d[rep(d$id, d$w), ]
    crr <- function(...) cmprsk::crr(many$coarse, many$status, many[c("x", "z")], cengroup = many$site, ...)
    fit <- crr(gtol = 1e-12, maxiter = 30)
    rank <- function(formula) with(survdiff(formula, d), c(chisq, rowSums(as.matrix(exp))))
    list(
        cluster = mets(Event(time, status) ~ x + z + cluster(centre)),
        strata = mets(Event(time, status) ~ x + z + strata(site))[1:2],
        own = mets(Event(time, status) ~ x + z + strata(site) + cluster(centre), cens.model = ~strata(site)),
        weights = c(fit$coef + solve(fit$inf, fit$score)),
        entry = geskus(Surv(entry, time, state) ~ x + z, Surv(fgstart, fgstop, fgstatus) ~ x + z),
        entry_strata = geskus(Surv(entry, time, state) ~ x + z + site + strata(site),
                              Surv(fgstart, fgstop, fgstatus) ~ x + z + strata(site)),
        logrank = c(rank(Surv(coarse, status > 0) ~ arm), rank(Surv(coarse, status == 2) ~ arm + strata(site))),
        late = coxph(Surv(entry, time, status == 1) ~ factor(arm) + strata(site), d, control = control)$score,
        robust = coxph(Surv(entry, coarse, status == 1) ~ factor(arm) + strata(site), d, weights = w, cluster = centre,
                       ties = "breslow", control = control)$rscore)
}"""


def _case(name: str, table: pd.DataFrame, random: np.random.RandomState) -> Case:
    """Adds artificial weights, clusters and entry times."""
    n = len(table)
    entry = table["time"] * random.uniform(0, 0.5, n) * (random.rand(n) < 0.3)
    added = {"w": random.randint(1, 4, n), "centre": random.randint(random.choice([12, 40]), size=n), "entry": entry}
    return Case(name, table.assign(**added).astype(float))


def random_case(seed: int) -> Case:
    random = np.random.RandomState(seed)
    n = random.choice([80, 120, 160])
    x, z, site = random.normal(size=n), random.randint(2, size=n), random.randint(2, size=n)
    latent = random.exponential(size=(3, n)) / [0.3 + 0.4 * site, np.exp(0.5 * x - 0.4 * z), np.full(n, 0.7)]
    time = latent.min(axis=0)
    columns = {"time": time, "coarse": np.ceil(time * 8) / 8, "status": latent.argmin(axis=0), "x": x, "z": z}
    return _case(f"random {seed}", pd.DataFrame(columns | {"site": site, "arm": random.randint(3, size=n)}), random)


def cases(n_random: int) -> Iterator[Case]:
    rows, random = cr.datasets.mgus2().iloc[::4], np.random.RandomState(0)
    columns = {"time": rows["months"] - random.rand(len(rows)) / 2, "coarse": rows["months"]}
    columns |= {"status": rows["cause"].cat.codes, "x": rows["age"] / 10, "z": rows["sex"] == "M"}
    columns |= {"site": rows["mspike"] > 1.2, "arm": pd.cut(rows["age"], [0, 65, 75, 120], labels=False)}
    yield _case("a quarter of mgus2", pd.DataFrame(columns), random)
    yield from map(random_case, range(n_random))


def r_answer(case: Case) -> dict[str, Any]:
    return {QUANTITIES[name]: values for name, values in call_r(_R, case.table).items()}


def our_answer(case: Case) -> dict[str, Any]:
    def sample(time: str = "time", **roles: Any) -> cr.Sample:
        return cr.Sample(case.table, time=time, cause="status", **roles)

    def fit(sample: cr.Sample, columns: tuple[str, ...] = ("estimate",), **options: Any) -> Any:
        return cr.fine_gray(sample, "x + z", cause=1, **options).tidy()[list(columns)].to_numpy().T.ravel()

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)  # caveats have no bearing on whether R computes the same
        both, own = ("estimate", "std_error"), {"strata": "site", "censoring_groups": "site"}
        clustered, late, coarse = sample(cluster="centre"), sample(entry="entry"), sample("coarse")
        ranks = cr.logrank_test(coarse, "arm"), cr.logrank_test(coarse, "arm", 2, strata="site")
        surveyed = sample("coarse", entry="entry", weights="w", cluster="centre")
        answer = {
            "cluster": fit(clustered, both),
            "strata": fit(sample(), strata="site"),
            "own": fit(clustered, both, **own),
            "weights": fit(sample("coarse", weights="w"), censoring_groups="site"),
            "entry": fit(late),
            "entry_strata": fit(late, both[:1], **own),
            "logrank": np.concatenate([[test.statistic, *test.counts["expected"]] for test in ranks]),
            "late": cr.logrank_test(late, "arm", 1, strata="site").statistic,
            "robust": cr.logrank_test(surveyed, "arm", 1, strata="site").statistic,
        }
    return {QUANTITIES[name]: values for name, values in answer.items()}
