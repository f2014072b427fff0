# With two cells the line is no constraint, and the joint model splits into a linear mixed model and
# a count regression. From the root: Rscript tests/reference/joint.R
library(MASS)
library(nlme)

set.seed(1)
visits <- expand.grid(time = 1:2, id = 1:30)
visits$count <- rnbinom(60, size = 3, mu = c(1.5, 3))
visits$mean <- c(1, 2) + rep(rnorm(30, sd = 0.7), each = 2) + rnorm(60, sd = 0.6)
events <- visits[rep(1:60, pmax(visits$count, 1)), ]
events$severity <- ifelse(events$count > 0, round(rnorm(nrow(events), events$mean, 0.6), 2), NA)

tight <- lmeControl(msTol = 1e-14, tolerance = 1e-12, niterEM = 500)
mixed <- lme(severity ~ 0 + factor(time), random = ~ 1 | id / time, data = events,
             method = "ML", na.action = na.omit, control = tight)
variances <- c(unlist(pdMatrix(mixed$modelStruct$reStruct))[c("id", "time")], 1) * mixed$sigma^2
counts <- function(fit) list(
  rate = unname(exp(coef(fit))),
  rate_se = unname(exp(coef(fit)) * sqrt(diag(vcov(fit)))),
  loglik = as.numeric(logLik(fit) + logLik(mixed))
)
exact <- glm.control(epsilon = 1e-12, maxit = 100)
binomial <- glm.nb(count ~ 0 + factor(time), data = visits, control = exact)
numbers <- list(
  events = as.list(events[c("id", "time", "severity")]),
  mu = unname(fixef(mixed)),
  variances = unname(c(sum(variances), c(sum(variances[1:2]), variances[1]) / sum(variances))),
  dispersion = 1 / binomial$theta,
  poisson = counts(glm(count ~ 0 + factor(time), poisson, visits, control = exact)),
  negative_binomial = counts(binomial)
)
jsonlite::write_json(numbers, "tests/reference/joint.json", digits = NA, na = "null", auto_unbox = TRUE)
