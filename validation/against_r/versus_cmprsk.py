"""``crstats.cmprsk`` against R's cmprsk, call for call: every field, and the printed text.

``crr`` runs with its default stopping rule or a looser one, which checks that both take the same Newton steps. Text is
compared through a checksum, for which any difference counts as a failure.
"""

import warnings
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

import crstats as cr
from crstats.cmprsk import crr, cuminc, predict_crr, summary_crr, timepoints
from crstats.r.objects._session import call_r
from validation.against_r import versus_fine_gray
from validation.against_r.comparison import Case

TITLE = "crstats.cmprsk against cmprsk"
FIELDS = "coef loglik score inf var res uftime bfitj tfs converged n n.missing loglik.null invinf"
TOLERANCE = (
    {f"crr: {field}": 1e-8 for field in FIELDS.split()}
    | dict.fromkeys(["predict_crr", "summary_crr: coef", "summary_crr: conf.int", "summary_crr: logtest"], 1e-8)
    | dict.fromkeys(["cuminc: time", "cuminc: est", "cuminc: var", "cuminc: Tests", "timepoints"], 1e-10)
    | {f"printed {name}": 0.0 for name in ("crr", "summary_crr", "predict_crr", "cuminc", "timepoints")}
)

_SCRIPT = """function(d, fixed, varying, functions, options, fields) {
    suppressMessages(library(cmprsk))
    printed <- function(x, ...) paste(capture.output(invisible(print(x, ...))), collapse = "\\n")
    ftime <- d$time; fstatus <- d$status; cengroup <- d$group; subset <- d$subset
    cov1 <- as.matrix(d[fixed]); rows <- which(complete.cases(d))[1:2]
    cov2 <- sapply(varying, function(name) d[[name]])
    tf <- function(t) unname(sapply(functions, function(name) get(name)(t)))
    vectors <- c("ftime", "fstatus", "cov1", if (length(varying)) c("cov2", "tf"), "cengroup", "subset")
    capture.output(
        fit <- suppressWarnings(do.call("crr", c(sapply(vectors, as.name), options$crr))),
        curves <- cuminc(ftime, fstatus, d$arm, d$group %% 2, options$rho, subset = subset))
    predicted <- if (length(varying)) predict(fit, cov1[rows, , drop = FALSE], cov2[rows, , drop = FALSE]) else
        predict(fit, cov1[rows, , drop = FALSE])
    table <- summary(fit, conf.int = options$level); points <- timepoints(curves, options$times)
    corners <- function(part) unlist(lapply(curves[names(curves) != "Tests"], `[[`, part))
    c(setNames(fit[fields], paste("crr:", fields)), list(
        "predict_crr" = unclass(predicted), "summary_crr: coef" = table$coef,
        "summary_crr: conf.int" = table$conf.int, "summary_crr: logtest" = table$logtest,
        "cuminc: time" = corners("time"), "cuminc: est" = corners("est"), "cuminc: var" = corners("var"),
        "cuminc: Tests" = curves$Tests, "timepoints" = rbind(points$est, points$var),
        "printed crr" = printed(fit), "printed summary_crr" = printed(table),
        "printed predict_crr" = printed(predicted, digits = 4), "printed cuminc" = printed(curves),
        "printed timepoints" = printed(points)))
}"""


def cases(n_random: int) -> Iterator[Case]:
    """The data sets of the Fine–Gray comparison, with R's other arguments in turn."""
    for position, case in enumerate(versus_fine_gray.cases(n_random)):
        first = case.table[case.options["fixed"][0]]
        left_out = np.arange(len(first)) % 20 == 19
        table = case.table.assign(arm=(first > first.mean()).astype(float), subset=~left_out | (position % 3 > 0))
        settings = {} if case.options["cause"] == 1 else {"failcode": case.options["cause"]}
        choices: list[dict[str, Any]] = [
            {},
            {},
            {"gtol": 1e-3, "maxiter": 20},
            {},
            {"variance": False},
            {},
            {"maxiter": 1},
        ]
        options = {
            "crr": settings | choices[position % len(choices)],
            "rho": [0, 1, 0, -0.5][position % 4],
            "level": [0.95, 0.9, 0.999][position % 3],
            "times": np.append(0, np.nanquantile(table["time"], [0.3, 0.7, 1], method="lower") * [1, 1, 1.5]),
        }
        yield Case(case.name, table, {**case.options, **options})


def _checksum(text: str) -> int:
    return zlib.crc32(text.encode())


def r_outputs(case: Case) -> dict[str, Any]:
    columns, functions = ([pair[side] for pair in case.options["varying"]] for side in (0, 1))
    options = {name: case.options[name] for name in ("crr", "rho", "level", "times")}
    # As doubles, which R deparses without an L.
    options["crr"] = {name: value if value is False else float(value) for name, value in options["crr"].items()}
    answer = call_r(_SCRIPT, case.table, case.options["fixed"], columns, functions, options, FIELDS.split())
    return {name: value[0] if name.startswith("printed") else value for name, value in answer.items()}


def our_outputs(case: Case) -> dict[str, Any]:
    table, options = case.table, case.options
    ftime, fstatus, subset, cov1 = table["time"], table["status"], table["subset"], table[options["fixed"]]
    cov2 = table[[column for column, _ in options["varying"]]] if options["varying"] else None
    rows = table.dropna().index[:2]

    def tf(times: Any) -> Any:
        return np.column_stack([versus_fine_gray.FUNCTIONS[name](times) for _, name in options["varying"]])

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cr.CrstatsWarning)
        fit = crr(
            ftime, fstatus, cov1, cov2, None if cov2 is None else tf, table["group"], subset=subset, **options["crr"]
        )
        curves = cuminc(ftime, fstatus, table["arm"], table["group"] % 2, options["rho"], subset=subset)
    predicted = predict_crr(fit, cov1.loc[rows], None if cov2 is None else cov2.loc[rows])
    summary, points = summary_crr(fit, conf_int=options["level"]), timepoints(curves, options["times"])
    results = {"crr": fit, "summary_crr": summary, "cuminc": curves, "timepoints": points}
    corners = np.hstack([curves[name] for name in curves.names if name != "Tests"])
    return (
        {f"crr: {field}": getattr(fit, field.replace(".", "_")) for field in FIELDS.split()}
        | {"summary_crr: coef": summary.coef, "summary_crr: conf.int": summary.conf_int}
        | {"summary_crr: logtest": summary.logtest, "predict_crr": np.asarray(predicted)}
        | dict(zip(["cuminc: time", "cuminc: est", "cuminc: var"], corners, strict=True))
        | {"cuminc: Tests": curves.Tests, "timepoints": np.vstack([points.est, points.var])}
        | {f"printed {name}": result.to_text() for name, result in results.items()}
        # Among so many numbers, the ninth decimal of some would fall within rounding error of a tie.
        | {"printed predict_crr": predicted.to_text(digits=4)}
    )


def _as_numbers(outputs: dict[str, Any]) -> dict[str, Any]:
    kept = {name: value for name, value in outputs.items() if value is not None}
    return {name: _checksum(value) if isinstance(value, str) else value for name, value in kept.items()}


def r_answer(case: Case) -> dict[str, Any]:
    return _as_numbers(r_outputs(case))


def our_answer(case: Case) -> dict[str, Any]:
    return _as_numbers(our_outputs(case))
