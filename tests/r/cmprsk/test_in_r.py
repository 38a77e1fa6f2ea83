"""Our objects in a real R, under cmprsk's own methods, beside the objects that cmprsk makes itself."""

import subprocess

import numpy as np
import pandas as pd
import pytest

import crstats as cr
from crstats.cmprsk import crr, cuminc, predict_crr, summary_crr, timepoints
from crstats.r.objects._session import call_r, start_r
from tests.regression.fine_gray.direct import fit_of, trial

pytestmark = pytest.mark.r

TABLE = trial()
TIME, STATUS, COVARIATES = TABLE["time"], TABLE["cause"], TABLE[["x", "z"]]

CHECKS = """function(ours, d) {
    suppressMessages(library(cmprsk))
    same <- function(a, b, ...) stopifnot(isTRUE(all.equal(a, b, tolerance = 1e-7, ...)))
    text <- function(x) capture.output(print(x))
    drawn <- function(x) { pdf(NULL); on.exit(dev.off()); plot(x); par("usr") }
    check <- function(a, b) { same(a, b); same(text(a), text(b)) }
    x <- as.matrix(d[c("x", "z")]); at <- rbind(c(0, 1), c(1, 0))
    ftime <- d$time; fstatus <- d$cause; cov1 <- x; cov2 <- x[, "x", drop = FALSE]; tf <- sqrt; cengroup <- d$site

    curves <- cuminc(d$time, d$cause, d$site)
    check(ours$curves, curves); check(ours$curves[2:3], curves[2:3]); same(drawn(ours$curves), drawn(curves))
    check(timepoints(ours$curves, c(0.2, 9)), timepoints(curves, c(0.2, 9)))
    check(ours$points, timepoints(curves, c(0.2, 9)))

    plain <- crr(ftime, fstatus, cov1, cengroup = cengroup, gtol = 1e-11, maxiter = 30)
    varying <- crr(ftime, fstatus, cov1, cov2, tf, gtol = 1e-11, maxiter = 30)
    stopifnot('fine_gray(terms = "x + z", cause = "1")' %in% text(summary(ours$plain_formula)))
    ours$plain_formula$call <- plain$call; ours$varying_formula$call <- varying$call
    names(ours$varying_formula$coef)[3] <- "x*tf1"
    for (pair in list(list(ours$plain, plain), list(ours$plain_formula, plain),
                      list(ours$varying, varying, cbind(1:2)), list(ours$varying_formula, varying, cbind(1:2)))) {
        check(pair[[1]], pair[[2]]); check(summary(pair[[1]]), summary(pair[[2]]))
        predicted <- lapply(pair[1:2], function(z) do.call(predict, c(list(z, at), pair[-(1:2)])))
        same(predicted[[1]], predicted[[2]]); same(drawn(predicted[[1]]), drawn(predicted[[2]]))
    }
    check(ours$summary, summary(plain)); same(ours$predicted, predict(plain, at))
    same(drawn(ours$predicted), drawn(predict(plain, at)))
    bare <- crr(ftime, fstatus, cov1, gtol = 1e-11, maxiter = 30, variance = FALSE)
    same(text(summary(ours$bare)), text(summary(bare)))
    same(names(ours$intervals), c("group", "cause", "time", "estimate", "std.error", "conf.low", "conf.high"))
    same(ours$check$term, c("x", "z", "GLOBAL"))
    "checked"
}"""


def results():
    curves, exact = cuminc(TIME, STATUS, TABLE["site"]), {"gtol": 1e-11, "maxiter": 30}
    plain, formula = (
        crr(TIME, STATUS, COVARIATES, cengroup=TABLE["site"], **exact),
        fit_of(TABLE, censoring_groups="site"),
    )
    return {
        "curves": curves,
        "points": timepoints(curves, [0.2, 9]),
        "plain": plain,
        "plain_formula": formula,
        "varying": crr(TIME, STATUS, COVARIATES, TABLE["x"], np.sqrt, **exact),
        "varying_formula": fit_of(TABLE, time_varying={"x": "sqrt"}),
        "bare": crr(TIME, STATUS, COVARIATES, variance=False, **exact),
        "summary": summary_crr(plain),
        "predicted": predict_crr(plain, [[0, 1], [1, 0]]),
        "intervals": formula.predict({"x": 0, "z": 1}),
        "check": formula.check_proportionality(),
    }


def test_files_work_in_a_separate_r(tmp_path):
    for name, result in results().items():
        result.to_rds(tmp_path / f"{name}.rds")
    TABLE.to_csv(tmp_path / "table.csv", index=False)
    (tmp_path / "check.R").write_text(
        'files <- Sys.glob("*.rds"); ours <- setNames(lapply(files, readRDS), sub(".rds", "", files))\n'
        f'cat(({CHECKS})(ours, read.csv("table.csv")))'
    )
    run = subprocess.run(["Rscript", "check.R"], cwd=tmp_path, capture_output=True, text=True)
    assert run.stdout == "checked", run.stderr


def test_live_objects_work():
    robjects = start_r()
    ours = robjects.ListVector({name: result.to_r() for name, result in results().items()})
    table = robjects.r["as.data.frame"](
        robjects.ListVector({name: robjects.FloatVector(TABLE[name]) for name in TABLE})
    )
    assert robjects.r(CHECKS)(ours, table)[0] == "checked"


def printed(expression):
    source = f"""function(d) with(d, {{
        suppressMessages(library(cmprsk)); ftime <- time; fstatus <- cause; cov1 <- cbind(x, z); init <- c(3, -4)
        words <- c("alive", "relapse", "death")[cause + 1]; cov2 <- cbind(x); tf <- function(t) cbind(root = sqrt(t))
        capture.output(invisible({expression}))
    }})"""
    return "\n".join(call_r(source, TABLE))


def test_printing_options_match_r():
    curves, fit = cuminc(TIME, STATUS, TABLE["site"]), crr(TIME, STATUS, COVARIATES)
    words = STATUS.map({0: "alive", 1: "relapse", 2: "death"})
    for ours, theirs in [
        (curves.to_text(ntp=15, digits=3), "print(cuminc(time, cause, site), ntp = 15, digits = 3)"),
        (curves.to_text(maxtime=0.3), "print(cuminc(time, cause, site), maxtime = 0.3)"),
        (curves.to_text(ntp=0), "print(cuminc(time, cause, site), ntp = 0)"),
        (cuminc(TIME * 1e6, STATUS, TABLE["x"] > 0), "print(cuminc(time * 1e6, cause, x > 0))"),
        (cuminc(TIME, words, TABLE["z"] / 2, cencode=None)[:3], "print(cuminc(time, words, z / 2)[1:3])"),
        (timepoints(curves, [1 / 3, -1, 0, 0]), "print(timepoints(cuminc(time, cause, site), c(1 / 3, -1, 0, 0)))"),
        (fit.to_text(digits=2), "print(crr(ftime, fstatus, cov1), digits = 2)"),
        (
            summary_crr(fit, conf_int=0.9999, digits=4).to_text(digits=6),
            "print(summary(crr(ftime, fstatus, cov1), conf.int = 0.9999, digits = 4), digits = 6)",
        ),
        (
            crr(TIME, STATUS, COVARIATES, init=[3, -4], maxiter=0),
            "print(crr(time, cause, cov1, init = init, maxiter = 0))",
        ),
        (
            summary_crr(crr(TIME, words, COVARIATES, failcode="death", cencode="alive", gtol=1e-8, init=[3, -4])),
            '{ fstatus <- words; print(summary(crr(ftime, fstatus, cov1, failcode = "death", cencode = "alive", '
            "gtol = 1e-8, init = init))) }",
        ),
        (
            crr(TIME, STATUS, cov2=TABLE["x"], tf=lambda t: pd.DataFrame({"root": np.sqrt(t)})),
            "print(crr(ftime, fstatus, cov2 = cov2, tf = tf))",
        ),
    ]:
        assert (ours if isinstance(ours, str) else ours.to_text()) == printed(theirs)


def test_a_singular_test_prints_as_in_r():
    with pytest.warns(cr.CrstatsWarning, match="singular"):
        assert cuminc(TIME, STATUS, TABLE["z"], TABLE["z"]).to_text() == printed("print(cuminc(time, cause, z, z))")
