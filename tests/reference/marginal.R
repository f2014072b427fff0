# Marginal means on the cgd trial: Rscript tests/reference/marginal.R > tests/reference/marginal.json
library(survival)
people <- cgd[!duplicated(cgd$id), ]
arms <- levels(cgd$treat)
as_arm <- function(arm) transform(people, treat = factor(arm, arms))

cox <- coxph(Surv(tstart, tstop, status) ~ treat * age + sex, cgd)
counts <- sapply(arms, function(arm) {
  rowMeans(summary(survfit(cox, as_arm(arm)), times = c(100, 300))$cumhaz)
})

people$events <- c(tapply(cgd$status, cgd$id, sum))
people$days <- c(tapply(cgd$tstop - cgd$tstart, cgd$id, sum))
nb <- MASS::glm.nb(events ~ treat * age + offset(log(days)), people, epsilon = 1e-12)
through_fit <- sandwich::estfun(nb) %*% vcov(nb)
parts <- lapply(arms, function(arm) {
  x <- model.matrix(~ treat * age, as_arm(arm))
  rate <- c(exp(x %*% coef(nb)))
  list(mean(rate), through_fit %*% colMeans(x * rate) + (rate - mean(rate)) / length(rate))
})
influence <- sapply(parts, `[[`, 2)
influence <- cbind(influence, influence[, 2] - influence[, 1])
errors <- function(unit) sqrt(colSums(rowsum(influence, unit)^2))

cat(jsonlite::toJSON(list(
  mean_counts = c(t(counts)), rates = sapply(parts, `[[`, 1),
  rate_errors = list(id = errors(people$id), center = errors(people$center))
), digits = 14, pretty = TRUE), "\n")
