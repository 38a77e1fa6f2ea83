"""The rank tests that are classical tests in disguise, and the weighted statistics from survfit's risk table."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case

TITLE = "Supremum, rank and independence tests against stats and survival"
TOLERANCE = dict.fromkeys(
    ("sign test", "signed-rank test", "rank-sum test", "Holm's adjustment", "supremum", "Sun and Tiwari's V"), 1e-10
)

_R_SOURCE = """function(time, cause, entry, pvalues) {
    fit <- survival::survfit(survival::Surv(entry, time, cause > 0) ~ 1, timefix = FALSE)
    before <- c(1, head(fit$surv, -1))
    count <- function(j) tabulate(match(time[cause == j], fit$time), length(fit$time))
    excess <- (count(2) - count(1)) / fit$n.risk
    path <- c(0, cumsum(sqrt(before * fit$n.risk) * excess))
    path <- path / sqrt(sum(before * (count(1) + count(2)) / fit$n.risk))

    pair <- cause %in% 1:2
    signed <- ifelse(cause == 2, time, -time)[pair]
    failed <- time[cause > 0]
    pvalue <- function(tied, ...) sapply(c(!tied && length(failed) < 100, FALSE), function(exact)
        log(wilcox.test(..., exact = exact, correct = FALSE)$p.value))
    list(
        log(binom.test(sum(cause == 1), sum(pair), alternative = "less")$p.value),
        pvalue(anyDuplicated(abs(signed)) > 0, signed),
        pvalue(anyDuplicated(failed) > 0, time[cause == 1], time[cause > 1], alternative = "greater"),
        p.adjust(pvalues, "holm"),
        c(max(path), max(path - cummin(path)), max(abs(path))),
        sum(before^2 * excess)
    )
}"""


def cases(n_random: int) -> Iterator[Case]:
    mice = cr.datasets.hoel()
    cause = mice["cause"].map({"lymphoma": 1, "sarcoma": 2, "other": 3}).astype(int)
    yield Case("hoel", pd.DataFrame({"time": mice["days"].astype(float), "cause": cause, "entry": 0.0}))
    for seed in range(n_random):
        random = np.random.RandomState(seed)
        n = random.randint(90, 140)
        entry = random.randint(0, 3, n) * (seed % 3 == 0) / 2
        time = random.exponential(3, n)
        time = entry + (np.ceil(2 * time) / 2 if seed % 2 else time)
        cause = random.choice(4, n, p=[0.2, 0.25, 0.35, 0.2])
        yield Case(f"random {seed}", pd.DataFrame({"time": time, "cause": cause, "entry": entry}))


def _sample(table: pd.DataFrame) -> Any:
    return cr.Sample(table, time="time", cause="cause", entry="entry")


def _pairs(case: Case) -> pd.DataFrame:
    return cr.compare_causes(_sample(case.table.assign(entry=0.0)), method="asymptotic").pairs


def r_answer(case: Case) -> dict[str, Any]:
    columns = [case.table[name].to_numpy(dtype=float) for name in ("time", "cause", "entry")]
    answers = call_r(_R_SOURCE, *columns, _pairs(case)["p_value"].to_numpy())
    return {quantity: np.asarray(answer) for quantity, answer in zip(TOLERANCE, answers, strict=True)}


def our_answer(case: Case) -> dict[str, Any]:
    sample = _sample(case.table)
    failed = case.table[case.table["cause"] > 0].assign(entry=0.0)
    pair = failed[failed["cause"] < 3]

    def log_pvalues(test: Any, table: pd.DataFrame, causes: Any, **options: Any) -> Any:
        # wilcox.test has no exact law for ties.
        first = "exact" if table["time"].is_unique and len(failed) < 100 else "asymptotic"
        return np.log([test(_sample(table), causes, method=way, **options).pvalue for way in (first, "asymptotic")])

    questions: Any = (("less", "incidence"), ("less", "hazard"), ("two-sided", "incidence"))
    suprema = [
        cr.supremum_test(sample, (1, 2), alternative=alternative, ordering=ordering, n_resamples=1).statistic
        for alternative, ordering in questions
    ]
    return {
        "sign test": np.log(cr.rank_test(sample, (1, 2), alternative="less").pvalue),
        "signed-rank test": log_pvalues(cr.rank_test, pair, (1, 2), scores="wilcoxon"),
        "rank-sum test": log_pvalues(cr.independence_test, failed, 1, alternative="greater"),
        "Holm's adjustment": _pairs(case)["adj_p_value"],
        "supremum": suprema,
        "Sun and Tiwari's V": cr.rank_test(sample, (1, 2), scores="early", n_resamples=1).estimate,
    }
