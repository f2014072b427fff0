# farringtonFlexible on simulated series. From the root: Rscript tests/reference/farrington.R
suppressMessages(library(surveillance))
set.seed(1)
week <- 1:300
draw <- function(level, trend, season, phi, n = length(week), year = 52) {
  mu <- level * exp(trend * (1:n) + season * cos(2 * pi * (1:n) / year))
  y <- rnbinom(n, mu = mu, size = mu / (phi - 1))
  outbreaks <- c(sample(n - 30, 4), n - sample(0:19, 3))
  y[outbreaks] <- y[outbreaks] + rpois(7, 4 * sqrt(phi * mu[outbreaks]) + 2)
  y
}
y <- cbind(
  draw(0.1, 0, 1.5, 2), draw(1, 0.003, 0.6, 1.5), draw(5, 0, 0, 1.01), draw(12, -0.002, 1, 3),
  draw(200, 0.001, 0.1, 1.2), draw(0.5, 0.012, 0, 5), c(rep(0, 294), 1, 0, 6, 2, 0, 0)
)
population <- matrix(round(1e4 * exp(0.002 * week + 0.1 * sin(week))), nrow(y), ncol(y))
monthly <- cbind(draw(8, 0.004, 0.5, 2, 90, 12), draw(40, 0, 0.2, 1.3, 90, 12))
noufaily <- list(
  b = 5, w = 3, noPeriods = 10, pastWeeksNotIncluded = 26, weightsThreshold = 2.58,
  pThresholdTrend = 1, thresholdMethod = "nbPlugin", alpha = 0.01, glmWarnings = FALSE
)
run <- function(series, ...) {
  control <- modifyList(noufaily, list(range = nrow(series) - 19:0, ...))
  found <- farringtonFlexible(series, control)
  list(
    alarm = c(alarms(found)), upper = c(upperbound(found)),
    expected = c(found@control$expected), p_value = c(found@control$pvalue)
  )
}
plain <- sts(y, frequency = 52)
dated <- sts(y, frequency = 52, epoch = as.Date("2010-06-14") + 7 * (week - 1))
numbers <- list(
  weekly = t(y), monthly = t(monthly), population = population[, 1],
  noufaily = run(plain),
  dated = run(dated),
  offset = run(sts(y, frequency = 52, population = population), populationOffset = TRUE),
  muan = run(sts(y[, 2:6], frequency = 52), thresholdMethod = "muan", b = 4, pThresholdTrend = 0.05),
  original = run(
    sts(y[, 2:6], frequency = 52), noPeriods = 1, pastWeeksNotIncluded = 3, weightsThreshold = 1,
    pThresholdTrend = 0.05, thresholdMethod = "delta"
  ),
  months = run(sts(monthly, frequency = 12), w = 1, noPeriods = 1, pastWeeksNotIncluded = 6)
)
jsonlite::write_json(numbers, "tests/reference/farrington.json", digits = I(9), na = "null")
