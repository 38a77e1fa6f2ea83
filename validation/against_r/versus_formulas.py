"""Formulas against R's coxph: the same text must give the same model. A refusal counts as a difference."""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import crstats as cr
from crstats.r.objects._session import call_r
from validation.against_r.comparison import Case

TITLE = "Formulas against survival::coxph"
TOLERANCE = {"degrees of freedom": 0, "log-likelihood": 1e-10, "coefficients": 1e-7}

_R = """function(table, formulas) {
    library(survival); library(splines)
    control <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100, timefix = FALSE)
    lapply(formulas, function(text) {
        formula <- as.formula(paste("Surv(time, cause == 1) ~", text))
        x <- suppressWarnings(coxph(formula, table, x = TRUE, iter.max = 0))$x
        # At this precision coxph may overlook a redundant column, so those are taken out first.
        decomposed <- qr(cbind(1, x))
        kept <- x[, decomposed$pivot[2:decomposed$rank] - 1, drop = FALSE]
        fit <- coxph.fit(kept, Surv(table$time, table$cause == 1), NULL, NULL, NULL, control, NULL, "efron", NULL)
        list("degrees of freedom" = ncol(kept), "log-likelihood" = fit$loglik[2],
             "coefficients" = if (ncol(kept) == ncol(x)) sort(unname(fit$coefficients)))
    })
}"""

# Ways to write each column. A generated formula uses one for each, as two would often be collinear.
_SPELLINGS = {
    "age": (
        "age; I(age - 60); I((age - 60)^2 / 100); I(-age^2 / 1e3); log(age, 2); log(base = 10, age); scale(age); "
        "scale(age, scale = FALSE); scale(age, 60, 10); scale(age, center = FALSE); I(age > 60); (age >= 55); "
        "I(age > median(age)); I((age - mean(age)) / sd(age)); I(age %/% 10); I(age %% 7); pmin(age, 65); "
        "pmax(age - 60, 0); I(age > 50 & age <= 65); I(age < 52 | !age < 65); cut(age, c(0, 55, 65, Inf)); "
        "cut(age, breaks = c(-Inf, 60, Inf), right = FALSE, labels = c('young', 'old')); "
        "cut(age, quantile(age, 0:3 / 3), include.lowest = TRUE); cut(age, 3, labels = FALSE); "
        "as.numeric(cut(age, seq(30, 90, by = 20))); ifelse(age > 60, 'old', 'young'); poly(age, 2); "
        "poly(age / 50, degree = 2, raw = TRUE); ns(age, 2); splines::ns(age, df = 3); as.numeric(age > 60)"
    ),
    "log.dose": (
        "log.dose; `log.dose`; exp(log.dose); abs(log.dose); I(2^-log.dose); round(log.dose, 1); ceiling(log.dose); "
        "as.integer(2 * log.dose); sin(pi * log.dose); I(log.dose * (log.dose > 0)); cut(log.dose, 2); "
        "ifelse(log.dose > 0, sqrt(log.dose), 0); ns(log.dose, knots = 0); bs(log.dose, degree = 1, knots = c(0)); "
        "ns(log.dose, df = 2, Boundary.knots = c(-0.7, 0.8)); factor(log.dose > 0); poly(log.dose, 2, raw = T)"
    ),
    "stage": (
        "stage; factor(stage); as.factor(stage); factor(stage, levels = c(4, 1, 2)); I(stage == 2); "
        "factor(stage, levels = c(2, 4, 1), labels = c('b', 'c', 'a')); factor(stage, labels = c('x', 'y', 'x')); "
        "relevel(factor(stage), ref = '4'); relevel(as.factor(stage), ref = 3); as.numeric(factor(stage)); "
        "I(stage %in% 2:4); factor(pmin(stage, 2)); as.character(stage); C(factor(stage), base = 2); "
        "C(factor(stage), contr.treatment(3, base = 3))"
    ),
    "arm": (
        "arm; relevel(arm, ref = 'high'); relevel(arm, 'low'); as.numeric(arm); I(arm == 'low'); C(arm); "
        "I(arm != \"none\"); I(arm %in% c('none', 'high')); I(!arm %in% 'low'); as.character(arm); "
        "C(arm, contr.treatment(3)); C(arm, contr.treatment); as.integer(relevel(arm, 'high')); droplevels(arm)"
    ),
    "sex": "sex; factor(sex); I(sex == 'M'); ifelse(sex == 'F', 1, 0); factor(sex, c('M', 'F')); (sex == 'F')",
    "smoker": "smoker; I(!smoker); I(smoker == TRUE); as.numeric(smoker); I(smoker * 2); ifelse(smoker, FALSE, TRUE)",
}
_WRITTEN = (
    "arm - 1; 0 + arm:age; 1 + age; -1 + sex * age; age + sex - stage; age * age; age > 60; I(age > 60) / log.dose; "
    "arm:sex; arm %in% sex; (age + stage) %in% (arm + sex); (age + stage) / arm; age:stage + age:arm; "
    "age * arm - age; arm:sex + arm:smoker; (age + arm + sex)^3 - arm:sex; (age + sex)^5; interaction(arm, sex); "
    "age + sex - (age - sex); I(age * smoker + stage / 2 - 1); I(smoker & sex == 'M' | age > 70); "
    "ifelse(age > 65, 'old', ifelse(smoker, 'smoker', sex)); pmax(log.dose, stage - 2, 0); I(age^2^0.5); "
    "ns(age); ns(age, df = 4); ns(age, df = 5); ns(age, df = 9); ns(age, knots = c(65, 50)); bs(age); bs(age, df = 6); "
    "ns(age, knots = quantile(age, c(0.35, 0.65)), Boundary.knots = quantile(age, c(0.05, 0.95))); "
    "bs(age, df = 5, Boundary.knots = c(45, 75)); bs(age, knots = 60, degree = 2, Bound = c(30, 90)); poly(age, 4); "
    "ns(log(age), df = 3) * sex; round(age / 20, 1); cut(age, 4); I(age / max(age) - min(log.dose))"
)
_MOST_GENERATED = 400


def cases(n_random: int) -> Iterator[Case]:
    """Every spelling alone, formulas with awkward corners, then generated ones, which are cheap: n_random squared."""
    spellings = [each for listed in _SPELLINGS.values() for each in listed.split("; ")]
    generated = map(_generate, range(min(n_random**2, _MOST_GENERATED)))
    batch = tuple(dict.fromkeys([*spellings, *_WRITTEN.split("; "), *generated]))
    return (Case(formula, _table(), {"batch": batch}) for formula in batch)


def r_answer(case: Case) -> dict[str, Any]:
    return _r_answers(case.options["batch"])[case.name]


def our_answer(case: Case) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        fit = cr.cause_specific_cox(cr.Sample(case.table, time="time", cause="cause"), case.name, causes=1)
    # Sorted, since R orders the factors of an interaction by where each first appears in the formula.
    estimates = np.sort(fit.tidy()["estimate"])
    return {"degrees of freedom": [len(estimates)], "log-likelihood": [fit.log_likelihood], "coefficients": estimates}


@cache
def _r_answers(formulas: tuple[str, ...]) -> dict[str, dict[str, Any]]:
    return dict(zip(formulas, call_r(_R, _table(), list(formulas)), strict=True))


@cache
def _table() -> pd.DataFrame:
    random, n = np.random.RandomState(0), 900
    table = pd.DataFrame({"age": random.randint(40, 81, n), "log.dose": random.uniform(-1, 1, n).round(2)})
    table["stage"], table["sex"] = random.choice([1, 2, 4], n), random.choice(["F", "M"], n)
    table["arm"] = pd.Categorical.from_codes(random.randint(3, size=n), ["none", "low", "high"])
    table["smoker"] = random.uniform(size=n) < 0.5
    rate = np.exp(0.02 * table["age"] + 0.3 * table["log.dose"] + 0.3 * table["smoker"])
    return table.assign(
        time=random.standard_exponential(n) / rate, cause=random.choice([0, 1, 2], n, p=[0.1, 0.8, 0.1])
    )


def _generate(seed: int) -> str:
    """Three or four columns under random operators, with and without brackets, then more terms added or removed."""
    random = np.random.RandomState(seed)
    columns = random.choice(list(_SPELLINGS), random.randint(3, 5), replace=False)
    atoms = [random.choice(_SPELLINGS[name].split("; ")) if random.uniform() < 0.6 else name for name in columns]

    def joined(parts: list[str]) -> str:
        if len(parts) == 1:
            return str(parts[0])
        split = random.randint(1, len(parts))
        sign = " + " if len(parts) > 3 else random.choice([" + ", " + ", " * ", ":", " / ", " %in% "])
        text = joined(parts[:split]) + sign + joined(parts[split:])
        if sign == " + " and len(parts) == 2 and random.uniform() < 0.3:
            return f"({text})^2"
        return f"({text})" if random.uniform() < 0.4 else text

    formula = joined(atoms)
    for _ in range(random.randint(3)):
        term = ":".join(random.choice(atoms, random.randint(1, 3), replace=False))
        formula += f" {random.choice(['+', '-'])} {term}"
    return formula + random.choice(["", " - 1", " + 0"], p=[0.9, 0.05, 0.05])
