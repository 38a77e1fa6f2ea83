"""Incidence, its variance and Gray's test against ``cmprsk::cuminc`` and ``timepoints``."""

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
from validation.against_r.real_data import pbc

TITLE = "cmprsk::cuminc"
TOLERANCE = _live_check.TOLERANCE | {"incidence at given times": 1e-10, "variance at given times": 1e-10}

FEATURES = (
    "heavy ties",
    "time 0",
    "no censoring",
    "last observation fails",
    "a group lacks a cause",
    "small strata",
    "missing values",
)
_TIMEPOINTS = """function(d, times) {
    d <- na.omit(d)
    fit <- tryCatch(cmprsk::cuminc(d$time, d$status, d$group), error = function(e) NULL)
    if (is.null(fit)) list(est = NULL, var = NULL) else cmprsk::timepoints(fit, times)
}"""


def real_cases() -> Iterator[Case]:
    def case(name: str, time: Any, status: Any, group: Any, stratum: Any = 0, rho: float = 0) -> Case:
        table = pd.DataFrame({"time": time, "status": status, "group": group, "stratum": stratum})
        return Case(name, table.astype(float), {"rho": rho})

    mgus, mice, liver = cr.datasets.mgus2(), cr.datasets.hoel(), pbc()
    outcome, sex = (mgus["months"], mgus["cause"].cat.codes), mgus["sex"].cat.codes
    yield case("mgus2", *outcome, 0)
    yield case("mgus2 by sex", *outcome, sex)
    yield case("mgus2 by age within sex", *outcome, np.digitize(mgus["age"], [60, 70, 80]), sex, rho=1)
    yield case("Hoel", mice["days"], mice["cause"].cat.codes + 1, mice["environment"].cat.codes)
    yield case("pbc by treatment", liver["time"], liver["status"], liver["trt"])
    yield case("pbc by oedema within stage", liver["time"], liver["status"], liver["edema"], liver["stage"], rho=-1)


def random_case(seed: int) -> Case:
    """Each data set has one of the awkward features for certain, and each of the others by chance."""
    random = np.random.RandomState(seed)
    has = {name: at == seed % len(FEATURES) or random.rand() < 0.3 for at, name in enumerate(FEATURES)}
    n = random.choice([12, 25, 60, 150, 400])
    group = random.randint(random.choice([1, 2, 2, 2, 3, 3, 4, 6]), size=n)
    time = random.exponential(1 + 0.3 * group)
    if has["heavy ties"]:
        time = np.ceil(time * random.choice([1, 2, 5]))
    if has["time 0"]:
        time[random.permutation(n)[: 1 + n // 8]] = 0
    status = random.randint(1, random.choice([2, 3, 3, 3, 4, 5]), size=n)
    if has["a group lacks a cause"]:
        status[(group == 0) & (status == 1)] = 2
    if not has["no censoring"]:
        status[1:][random.rand(n - 1) < random.uniform(0.1, 0.6)] = 0
    if has["last observation fails"]:
        status[time == time.max()] = 2
    stratum = random.randint(n // 4 if has["small strata"] else random.choice([1, 1, 2, 3]), size=n)
    values = np.column_stack([time, status, group, stratum])
    if has["missing values"]:
        values[random.randint(1, n, size=4), np.arange(4)] = np.nan
    table = pd.DataFrame(values, columns=["time", "status", "group", "stratum"])
    return Case(f"random {seed}", table, {"rho": random.choice([0, 0, 0, 1, -1, 0.5, 2])})


def cases(n_random: int) -> Iterator[Case]:
    yield from real_cases()
    yield from map(random_case, range(n_random))


def _times(case: Case) -> Any:
    """Time 0, observed times, times between them, and one past the end."""
    observed = np.nanquantile(case.table["time"], [0, 0.2, 0.5, 0.8, 1], method="lower")
    return np.unique(np.concatenate([[0.0], observed, observed * 1.01]))


def r_answer(case: Case) -> dict[str, Any]:
    points = call_r(_TIMEPOINTS, case.table, _times(case))
    at_times = {"incidence at given times": points["est"], "variance at given times": points["var"]}
    return _live_check.r_cuminc(case.table, case.options["rho"]) | at_times


def our_answer(case: Case) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped", cr.CrstatsWarning)
        sample = cr.Sample(case.table, time="time", cause="status")
        answer = _live_check.our_cuminc(cohort_of(sample), "group", "stratum", case.options["rho"])
    complete, times = cr.Sample(case.table.dropna(), time="time", cause="status"), _times(case)
    points = cr.cumulative_incidence(complete, "group").at(times).sort_values("cause", kind="stable")
    return answer | {
        "incidence at given times": points["estimate"].to_numpy().reshape(-1, len(times)),
        "variance at given times": points["std_error"].to_numpy().reshape(-1, len(times)) ** 2,
    }
