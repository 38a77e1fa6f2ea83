# Writes the files in this folder, so that the tests read R's own output where there is no R.
# Run it from the project's root: Rscript tests/io/r_files/write.R
mice <- read.csv("crstats/data/tables/hoel.csv")
mice <- mice[mice$environment == "conventional", c("days", "cause")]
setwd("tests/io/r_files")

gaps <- mice
gaps$cause[1:2] <- NA
gaps$region <- rep(c("NA", "EU", NA), 33)
write.csv(gaps, "gaps.csv")
write.table(mice, "mice.txt")
write.csv2(transform(mice, days = days / 2), "mice2.csv", row.names = FALSE)

mice$cause <- factor(mice$cause, c("sarcoma", "other", "lymphoma"))
saveRDS(mice, "mice.rds")
saveRDS(mice, "mice_xz_version2.rds", compress = "xz", version = 2)
saveRDS(mice, "mice_ascii.rds", ascii = TRUE)
saveRDS(list(mice = mice, note = "text", first = head(mice)), "list.rds")
saveRDS(1:3, "vector.rds")

kinds <- data.frame(
  id = 1:3,
  count = c(1L, NA, 3L),
  dose = c(0.5, NA, 2),
  smoker = c(TRUE, NA, FALSE),
  region = c("NA", NA, "Z\u00fcrich"),
  latin = iconv("d\u00e9c\u00e8s", "UTF-8", "latin1"),
  code = as.character(c(1, NA, 2)),
  stage = factor(c(3, NA, 1), levels = 3:1, ordered = TRUE),
  born = as.Date(c("1950-02-01", NA, "2020-12-31")),
  seen = as.POSIXct(c("2020-07-01 12:00", NA, "2020-01-01 00:30"), tz = "Europe/Berlin"),
  stay = as.difftime(c(1, NA, 2.5), units = "weeks")
)
kinds$end <- structure(c(2, 9, 0), labels = c(alive = 0, relapse = 2, refused = 9), na_values = 9, class = "haven_labelled")
kinds$outcome <- structure(cbind(time = c(5, 6, 7), status = c(1, 0, 1)), class = "Surv")
kinds$visits <- list(1:2, 3, NULL)
class(kinds) <- c("tbl_df", "tbl", "data.frame")
fit <- lm(days ~ cause, mice)
double <- function(x) 2 * x
save(mice, kinds, fit, double, file = "workspace.RData", compress = "bzip2")

# 1:n takes a few bytes on disk, whatever n is.
saveRDS(structure(list(id = 1:2e9), class = "data.frame", row.names = c(NA, -2e9L)), "endless.rds")

# The base namespace, a package, a raw vector and the unbound values in a glm are all unknown to rdata.
family <- binomial()
others <- list(asNamespace("base"), as.environment("package:stats"), as.raw(1:3))
suppressWarnings(save(family, others, mice, file = "models.RData", compress = "xz"))

# As haven, Hmisc, lubridate and zoo store them.
spss <- c("haven_labelled_spss", "haven_labelled")
Period <- setClass("Period", contains = "numeric", representation(day = "numeric"))
Duration <- setClass("Duration", contains = "numeric")
classes <- list(
  age = structure(c(50, 999, 70), na_values = 999, class = spss),
  bmi = structure(c(-9, 25, -8), na_range = c(-9, -1), class = spss),
  site = structure(c("1", "9", "2"), na_values = "9", class = spss),
  status = structure(c(0, 1, 0), labels = c(alive = 0, dead = 1), label = "Vital status", class = spss[2]),
  stay = Duration(c(1, 25, 49) * 3600),
  weight = structure(c(60, 70, 80), label = "Weight in kg", class = "labelled"),
  period = Period(c(0, 0, 0), day = c(10, 20, 30)),
  month = structure(2020 + 0:2 / 12, class = "yearmon"),
  bytes = as.raw(1:3)
)
saveRDS(structure(classes, class = "data.frame", row.names = 1:3), "classes.rds")

# Each kind of column in test_kinds.py that R can hold.
berlin <- function(days) as.POSIXct(days, tz = "Europe/Berlin")
saveRDS(data.frame(
  whole = c(3L, NA, 1L, 2L),
  decimal = c(0.1, NA, 1.2, 0.3),
  logical = c(TRUE, NA, FALSE, TRUE),
  words = c("d\u00e9c\u00e8s", "", " None ", "relapse_x000D_"),
  digits = c("1", "NA", "0", "1"),
  ordered = factor(c("low", NA, "high", "mid"), c("low", "mid", "high")),
  date = as.Date(c("2020-02-01", NA, "1950-12-31", "2020-01-01")),
  zoned = berlin(c("2020-01-01", NA, "2020-04-10", "2020-07-01")),
  duration = as.difftime(c(5, NA, 25, 100), units = "hours"),
  last = 1:4
), "kinds.rds")
