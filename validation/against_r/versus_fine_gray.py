"""Fine–Gray regression against ``cmprsk::crr`` run to full precision, and its ``predict``."""

import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case
from validation.against_r.real_data import pbc

TITLE = "fine_gray against cmprsk::crr"
QUANTITIES = {
    "coef": "coefficients",
    "var": "sandwich variance",
    "inf": "information",
    "loglik": "log pseudo-likelihood",
    "res": "residuals",
    "bfitj": "baseline hazard",
    "predicted": "predicted incidence",
    "n": "subjects",
}
TOLERANCE = dict.fromkeys(QUANTITIES.values(), 1e-8)

FEATURES = (
    "heavy ties",
    "time 0",
    "no censoring",
    "last observation fails",
    "a group lacks a cause",
    "small censoring groups",
    "missing values",
    "censoring groups",
    "time functions",
)
FUNCTIONS: dict[str, Any] = {"sqrt": np.sqrt, "log1p": np.log1p, "tanh": np.tanh}  # R has the same names

# crr counts censoring at time 0 in G(0−) and fine_gray does not, so R gets every time plus 1.
# Rounding can stall crr's line search 1e-8 short, so one more Newton step is taken from R's own score and information.
_CRR = """function(d, fixed, varying, functions, cause) {
    columns <- function(names, rows = TRUE) as.matrix(d[rows, names, drop = FALSE])
    given <- list(ftime = d$time + 1, fstatus = d$status, cov1 = columns(fixed), cengroup = d$group)
    rows <- which(complete.cases(d))[1:2]
    at <- list(cov1 = columns(fixed, rows))
    if (length(varying)) {
        given$cov2 <- columns(varying)
        given$tf <- function(t) sapply(functions, function(name) get(name)(t - 1))
        at$cov2 <- columns(varying, rows)
    }
    run <- function(...) do.call(cmprsk::crr, c(given, failcode = cause, list(...)))
    capture.output(
        fit <- run(gtol = 1e-12, maxiter = 50),
        fit <- run(init = fit$coef + solve(fit$inf, fit$score), maxiter = 0))
    c(fit[c("coef", "var", "inf", "loglik", "res", "bfitj", "n")],
      list(predicted = do.call(predict, c(list(fit), at))[, -1]))
}"""


def _case(name: str, table: pd.DataFrame, fixed: list[str], cause: int, varying: Any = ()) -> Case:
    """``varying`` lists pairs of a column and the name of a function, with each column's pairs together."""
    used = dict.fromkeys(["time", "status", "group", *fixed, *(column for column, _ in varying)])
    return Case(name, table[list(used)].astype(float), {"fixed": fixed, "varying": list(varying), "cause": cause})


def real_cases() -> Iterator[Case]:
    mgus, mice, liver = cr.datasets.mgus2(), cr.datasets.hoel(), pbc()
    mgus = mgus.assign(time=mgus["months"], status=mgus["cause"].cat.codes, male=mgus["sex"] == "M", group=0)
    yield _case("mgus2, progression", mgus, ["age", "male", "hgb", "mspike"], 1)
    yield _case("mgus2, within sex", mgus.assign(group=mgus["male"]), ["age", "male"], 1, [("age", "log1p")])
    mice = mice.assign(time=mice["days"], status=mice["cause"].cat.codes + 1, free=mice["environment"].cat.codes)
    yield _case("Hoel, sarcoma", mice.assign(group=0), ["free"], 2)
    mice = mice.assign(status=mice["status"] % 3, group=mice["free"])
    yield _case("Hoel, other causes as censoring", mice, ["free"], 1, [("free", "sqrt")])
    yield _case("pbc, death", liver.assign(group=0), ["age", "edema", "bili", "albumin", "protime"], 2)
    yield _case("pbc, transplant within treatment", liver.assign(group=liver["trt"]), ["age", "bili"], 1)


def random_case(seed: int) -> Case:
    """Each data set has one of the awkward features for certain, and each of the others by chance."""
    random = np.random.RandomState(seed)
    has = {name: at == seed % len(FEATURES) or random.rand() < 0.3 for at, name in enumerate(FEATURES)}
    while not _estimable(table := _random_table(random, has)):
        pass
    fixed = [["x"], ["x", "z"], ["z", "w"], ["x", "z", "w"]][random.randint(4)]
    varying = [[("x", "sqrt")], [("z", "log1p")], [("x", "log1p"), ("x", "tanh")], [("x", "sqrt"), ("w", "sqrt")]]
    return _case(f"random {seed}", table, fixed, 1, varying[random.randint(4)] if has["time functions"] else [])


def _random_table(random: np.random.RandomState, has: dict[str, bool]) -> pd.DataFrame:
    n = random.choice([40, 60, 100, 150])
    x, z, w = random.normal(size=n), random.randint(2, size=n), random.normal(50, 10, size=n)
    time = random.exponential(np.exp(-0.4 * x + 0.3 * z))
    if has["heavy ties"]:
        time = np.ceil(time * (steps := random.choice([2, 4]))) / steps
    if has["time 0"]:
        time[random.permutation(n)[: n // 8]] = 0
    status = random.choice([1, 1, 2, 3], size=n)
    grouped = has["censoring groups"] or has["a group lacks a cause"]
    group = random.randint(n // 4 if has["small censoring groups"] else 3 if grouped else 1, size=n)
    if has["a group lacks a cause"]:
        lacks_first = random.rand() < 0.5
        status[(group == 0) & ((status == 1) == lacks_first)] = 2 if lacks_first else 1
    if not has["no censoring"]:
        status[random.rand(n) < random.uniform(0.1, 0.5)] = 0
    if has["last observation fails"]:
        status[time == time.max()] = random.randint(1, 3)
    values = np.column_stack([time, status, group, x, z, w])
    if has["missing values"]:
        values[random.randint(n, size=6), np.arange(6)] = np.nan
    return pd.DataFrame(values, columns=["time", "status", "group", "x", "z", "w"])


def _estimable(table: pd.DataFrame) -> bool:
    """Whether each level of z fails at enough distinct times for every model to have a finite estimate."""
    times = table.dropna().query("status == 1").groupby("z")["time"].nunique()
    return len(times) == 2 and times.min() >= 4


def cases(n_random: int) -> Iterator[Case]:
    yield from real_cases()
    yield from map(random_case, range(n_random))


def r_answer(case: Case) -> dict[str, Any]:
    columns, functions = ([pair[side] for pair in case.options["varying"]] for side in (0, 1))
    answer = call_r(_CRR, case.table, case.options["fixed"], columns, functions, case.options["cause"])
    return {QUANTITIES[name]: values for name, values in answer.items()}


def our_answer(case: Case) -> dict[str, Any]:
    varying: dict[str, list[Any]] = {}
    for column, name in case.options["varying"]:
        varying.setdefault(column, []).append(FUNCTIONS[name])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped|censoring_groups makes|.*sandwich standard error", cr.CrstatsWarning)
        sample = cr.Sample(case.table, time="time", cause="status")
        fixed, cause = case.options["fixed"], case.options["cause"]
        fit = cr.fine_gray(sample, fixed, cause=cause, censoring_groups="group", time_varying=varying)
    residuals, exported = fit.schoenfeld_residuals(), fit._r_value().value
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Tied failure times bias", cr.CrstatsWarning)  # R has the same bias
        predicted = fit.predict(case.table.dropna().head(2)).at(residuals.index)["estimate"].to_numpy()
    answer = {
        "coef": fit.coefficients,
        "var": fit.covariance,
        "inf": exported["inf"],
        "loglik": fit.log_likelihood,
        "res": residuals,
        "bfitj": exported["bfitj"],
        "predicted": predicted.reshape(2, -1).T,
        "n": fit.n,
    }
    return {QUANTITIES[name]: values for name, values in answer.items()}
