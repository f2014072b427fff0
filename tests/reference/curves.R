# A spline by arm on the cgd trial: Rscript tests/reference/curves.R > tests/reference/curves.json
library(survival)
library(splines)

ages <- c(2, 10, 25, 40)
fit <- coxph(Surv(tstart, tstop, status) ~ treat * ns(age, df = 3), cgd, cluster = id)
rows <- function(age, arm) {
  model.matrix(fit, data.frame(age = age, treat = factor(arm, levels(cgd$treat))))
}
curve <- function(arm) {
  x <- rows(ages, arm) - rows(rep(12, length(ages)), arm)
  list(estimate = drop(x %*% coef(fit)), std_error = sqrt(diag(x %*% vcov(fit) %*% t(x))))
}
wald <- function(j) drop(coef(fit)[j] %*% solve(vcov(fit)[j, j], coef(fit)[j]))

cat(jsonlite::toJSON(list(
  ages = ages, curves = sapply(levels(cgd$treat), curve, simplify = FALSE),
  wald = c(wald(2:4), wald(5:7))
), digits = NA), "\n")
