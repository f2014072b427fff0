# The mean cumulative count on survival::cgd. From the root: Rscript tests/reference/mean_count.R
library(survival)

curve <- function(fit) {
  kept <- fit$n.event > 0
  list(time = fit$time[kept], mean_count = fit$cumhaz[kept], std_error = fit$std.chaz[kept])
}
formula <- Surv(tstart, tstop, status) ~ 1
# Leaving out some intervals makes gaps and late entries.
broken <- subset(cgd, (id + enum) %% 4 != 0)
numbers <- list(
  all = curve(survfit(formula, cgd, id = id, robust = TRUE)),
  placebo = curve(survfit(formula, subset(cgd, treat == "placebo"), id = id, robust = TRUE)),
  weighted = curve(survfit(formula, broken, id = id, weights = age / 10, robust = TRUE))
)
jsonlite::write_json(numbers, "tests/reference/mean_count.json", digits = NA, pretty = TRUE)
