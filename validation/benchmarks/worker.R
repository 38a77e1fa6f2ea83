# Runs one R tool on one task. It takes the same commands as worker.py.
arguments <- commandArgs(trailingOnly = TRUE)
tool <- arguments[1]
task <- arguments[2]
suppressMessages(library(survival))
if (tool == "riskRegression") suppressMessages(library(prodlim))
suppressMessages(library(tool, character.only = TRUE))
covariates <- paste0("x", 1:5)
with_errors <- function(coefficients, variance) function() c(coefficients, sqrt(diag(variance)))

work <- switch(paste(tool, task),
  "cmprsk incidence" = function(table) {
    fit <- cuminc(table$time, table$cause, table$group)
    function() c(timepoints(fit, 0.51)$est, fit$Tests[, "stat"])
  },
  "cmprsk fine-gray" = function(table) {
    fit <- crr(table$time, table$cause, as.matrix(table[covariates]))
    with_errors(fit$coef, fit$var)
  },
  "mets fine-gray" = function(table) {
    fit <- cifreg(Event(time, cause) ~ x1 + x2 + x3 + x4 + x5, data = table, cause = 1, propodds = NULL)
    with_errors(fit$coef, fit$var)
  },
  "riskRegression fine-gray" = function(table) {
    fit <- FGR(Hist(time, cause) ~ x1 + x2 + x3 + x4 + x5, data = table, cause = 1)$crrFit
    with_errors(fit$coef, fit$var)
  },
  "riskRegression efron" = function(table) {
    # CSC always fits a model for every cause, so it does twice the work of the others.
    fit <- CSC(Hist(time, cause) ~ x1 + x2 + x3 + x4 + x5, data = table, cause = 1)$models[[1]]
    with_errors(coef(fit), vcov(fit))
  },
  "mets breslow" = function(table) {
    fit <- phreg(Surv(time, cause == 1) ~ x1 + x2 + x3 + x4 + x5, data = table)
    with_errors(fit$coef, abs(solve(fit$hessian)))
  },
  function(table) {
    fit <- coxph(Surv(time, cause == 1) ~ x1 + x2 + x3 + x4 + x5, data = table, ties = task)
    with_errors(coef(fit), vcov(fit))
  }
)

commands <- file("stdin", "r")
while (length(line <- readLines(commands, 1))) {
  if (startsWith(line, "load ")) {
    path <- substring(line, 6)
    table <- as.data.frame(matrix(readBin(path, "double", file.size(path) / 8), ncol = 8))
    names(table) <- c("time", "cause", "group", covariates)
    table[c("cause", "group")] <- lapply(table[c("cause", "group")], as.integer)
    cat("answer\n")
    flush(stdout())
    next
  }
  seconds <- numeric()
  while (sum(seconds) < as.numeric(substring(line, 5))) {
    answer <- NULL
    start <- Sys.time()
    answer <- work(table)
    seconds <- c(seconds, as.numeric(Sys.time() - start, units = "secs"))
  }
  cat("answer", sprintf("%.17g", c(median(seconds), answer())), "\n")
  flush(stdout())
  rm(answer)
}
