# Rscript benchmarks/counts/farrington.R IN.csv OUT.csv: a column for each series, a row a week.
suppressMessages(library(surveillance))
paths <- commandArgs(trailingOnly = TRUE)
y <- as.matrix(read.csv(paths[1]))
control <- list(
  range = (nrow(y) - 51):nrow(y), b = 5, w = 3, noPeriods = 10, pastWeeksNotIncluded = 26,
  weightsThreshold = 2.58, pThresholdTrend = 1, thresholdMethod = "nbPlugin", alpha = 0.01,
  glmWarnings = FALSE
)
took <- system.time(found <- farringtonFlexible(sts(y, frequency = 52), control))
write.csv(data.frame(alarm = c(alarms(found)), limit = c(upperbound(found))), paths[2],
          row.names = FALSE, na = "")
cat(took[["user.self"]] + took[["sys.self"]], "\n")
