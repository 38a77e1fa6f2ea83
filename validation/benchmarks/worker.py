"""Runs one Python tool on one task, in a process of its own. The peers' environment runs this file too.

It reads a command per line. "load PATH" reads a data set, and "run SECONDS" repeats the task for that long.
It answers with the median time and the numbers found, which it reads only once, so as not to disturb the repeats.
"""

import sys
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

COVARIATES = ["x1", "x2", "x3", "x4", "x5"]
COLUMNS = ["time", "cause", "group", *COVARIATES]
FORMULA = " + ".join(COVARIATES)
CHECK_TIME = 0.51  # between the tied times, since the tools differ on whether a time counts its own failures

# A tool does the timed work, and returns a function that reads the numbers to compare off its result.
Answer = Callable[[], Any]


def crstats_incidence(table: pd.DataFrame, task: str) -> Answer:
    import crstats as cr

    sample = cr.Sample(table, time="time", cause="cause")
    curves, test = cr.cumulative_incidence(sample, by="group"), cr.gray_test(sample, "group")

    def answer() -> Any:
        at = curves.at(CHECK_TIME).sort_values(["cause", "group"])
        return [*at["estimate"], *test.statistic]

    return answer


def crstats_regression(table: pd.DataFrame, task: str) -> Answer:
    import crstats as cr

    sample = cr.Sample(table, time="time", cause="cause")
    fit: Any
    if task == "fine-gray":
        fit = cr.fine_gray(sample, FORMULA, cause=1)
    else:
        ties: Any = task
        fit = cr.cause_specific_cox(sample, FORMULA, causes=[1], ties=ties)
    terms = fit.tidy()
    return lambda: [terms["estimate"], terms["std_error"]]


def comprisk_incidence(table: pd.DataFrame, task: str) -> Answer:
    import comprisk

    times, cause, group = (table[name].to_numpy() for name in ("time", "cause", "group"))
    curves = comprisk.CumulativeIncidence().fit(times, cause, group=group)
    tests = [comprisk.gray_test(times, cause, group, cause=code) for code in (1, 2)]
    return lambda: [*curves.timepoints([CHECK_TIME])[0].reshape(3, 2).T.ravel(), *(test.stat for test in tests)]


def comprisk_regression(table: pd.DataFrame, task: str) -> Answer:
    import comprisk

    model = comprisk.FineGrayRegression(robust_se=True) if task == "fine-gray" else comprisk.CauseSpecificCox()
    fit = model.fit(table[COVARIATES].to_numpy(), time=table["time"].to_numpy(), event=table["cause"].to_numpy())
    return lambda: [fit.coef_, fit.se_]


def pycmprsk_incidence(table: pd.DataFrame, task: str) -> Answer:
    import pycmprsk

    fit = pycmprsk.cuminc(*(table[name].to_numpy() for name in ("time", "cause", "group")))
    return lambda: [*pycmprsk.timepoints(fit, [CHECK_TIME])["est"].ravel(), *fit.tests[:, 0]]


def pycmprsk_regression(table: pd.DataFrame, task: str) -> Answer:
    import pycmprsk

    fit = pycmprsk.crr(table["time"].to_numpy(), table["cause"].to_numpy(), table[COVARIATES].to_numpy())
    return lambda: [fit.coef, np.sqrt(np.diag(fit.var))]


def statsmodels_regression(table: pd.DataFrame, task: str) -> Answer:
    from statsmodels.duration.hazard_regression import PHReg

    fit = PHReg(table["time"], table[COVARIATES], status=table["cause"] == 1, ties=task).fit()
    return lambda: [fit.params, fit.bse]


def lifelines_regression(table: pd.DataFrame, task: str) -> Answer:
    from lifelines import CoxPHFitter

    fit = CoxPHFitter().fit(table.assign(cause=table["cause"] == 1), "time", "cause")
    return lambda: [fit.params_, fit.standard_errors_]


def survival_regression(table: pd.DataFrame, task: str) -> Answer:
    import survival

    failed = (table["cause"] == 1).astype(int)
    fit = survival.coxph(f"Surv(time, cause) ~ {FORMULA}", data=table.assign(cause=failed), ties=task)
    return lambda: [fit.coefficients, np.sqrt(np.diag(fit.var))]


def main(tool: str, task: str) -> None:
    warnings.simplefilter("ignore")
    np.empty(33_500_000, dtype=np.uint8)  # gives every tool the allocator that importing crstats leaves
    work = globals()[f"{tool}_{'incidence' if task == 'incidence' else 'regression'}"]
    unused = COVARIATES if task == "incidence" else ["group"]
    for line in sys.stdin:
        if line.startswith("load "):
            columns = np.fromfile(line[5:].strip()).reshape(len(COLUMNS), -1)
            table = pd.DataFrame(columns.T, columns=COLUMNS).astype({"cause": int, "group": int}).drop(columns=unused)
            table = table.copy()
            del columns
            print("answer", flush=True)
            continue
        seconds: list[float] = []
        while sum(seconds) < float(line[4:]):
            answer: Any = None  # the last result must not count towards the memory
            start = time.perf_counter()
            answer = work(table, task)
            seconds.append(time.perf_counter() - start)
        print("answer", np.median(seconds), *np.ravel(answer()), flush=True)
        del answer


if __name__ == "__main__":
    main(*sys.argv[1:])
