"""What cmprsk lacks, against ``survival::survfit``: delayed entry, Greenwood's variance and Nelson–Aalen."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.data._sample import cohort_of
from crstats.r import _live_check
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case

TITLE = "survival::survfit"
TOLERANCE = dict.fromkeys(
    [
        "incidence, delayed entry",
        "number at risk, delayed entry",
        "Nelson–Aalen, delayed entry",
        "variance of Nelson–Aalen, delayed entry",
        "Greenwood variance, one cause, delayed entry",
        "Greenwood variance",
    ],
    1e-10,
)
# For several causes survfit has a jackknife variance, which equals Greenwood's only if nobody enters late.
_VARIANCES = """function(d) {
    library(survival)
    times <- sort(unique(d$time))
    first <- survfit(Surv(entry, time, status == 1) ~ 1, d, timefix = FALSE)
    pooled <- survfit(Surv(entry, time, status > 0) ~ 1, d, timefix = FALSE)
    states <- survfit(Surv(time, factor(status, union(0, sort(status)))) ~ 1, d, timefix = FALSE)
    at <- match(times, first$time)
    list(first$cumhaz[at], first$std.chaz[at]^2, ifelse(pooled$surv > 0, (pooled$surv * pooled$std.err)^2, 0)[at],
         c(states$std.err[, -1]^2))
}"""


def cases(n_random: int) -> Iterator[Case]:
    mgus = cr.datasets.mgus2()
    on_age = {"entry": 12.0 * mgus["age"], "time": 12.0 * mgus["age"] + mgus["months"]}
    codes = {"status": mgus["cause"].cat.codes, "group": mgus["sex"].cat.codes}
    yield Case("mgus2 on the age scale", pd.DataFrame(on_age | codes))
    for seed in range(n_random):
        random = np.random.RandomState(seed)
        n = random.choice([12, 40, 150])
        entry = random.exponential(random.choice([0.2, 2]), n) * (random.rand(n) < 0.8)
        time = entry + random.exponential(1, n)
        if seed % 2:
            entry, time = np.floor(3 * entry), np.ceil(3 * time)
        status = np.append([1, 2], random.randint(seed % 3 == 0, 4, n - 2))
        group = np.arange(n) // 2 % random.randint(1, 3)
        yield Case(f"random {seed}", pd.DataFrame({"entry": entry, "time": time, "status": status, "group": group}))


def r_answer(case: Case) -> dict[str, Any]:
    values = [*_live_check.r_survfit(case.table).values(), *call_r(_VARIANCES, case.table)]
    return dict(zip(TOLERANCE, values, strict=True))


def our_answer(case: Case) -> dict[str, Any]:
    sample = cr.Sample(case.table, time="time", cause="status", entry="entry")
    from_zero = cr.Sample(case.table, time="time", cause="status")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(Start at a later time|No later start)", cr.CrstatsWarning)
        hazard = cr.cause_specific_hazard(sample).tidy().query("cause == 1")
        pooled = cr.cumulative_incidence(sample.merge_causes({"any": sample.causes}), variance="greenwood")
        values = [
            *_live_check.our_survfit(cohort_of(sample), "group").values(),
            hazard["estimate"],
            hazard["std_error"] ** 2,
            pooled.tidy()["std_error"] ** 2,
            cr.cumulative_incidence(from_zero, variance="greenwood").tidy()["std_error"] ** 2,
        ]
    return dict(zip(TOLERANCE, values, strict=True))
