# Writes the files in this folder, so that the tests read R's own output where there is no R.
# Run it from the project's root: Rscript tests/data/r_files/write.R
mice <- read.csv("crstats/data/tables/hoel.csv")
mice <- mice[mice$environment == "conventional", c("days", "cause")]
setwd("tests/data/r_files")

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
