# MASS::glm.nb on each patient's total. From the root: Rscript tests/reference/negative_binomial.R
library(survival)

totals <- function(rows, id, events, time, covariates) {
  sums <- rowsum(cbind(y = events, time = time), id, reorder = FALSE)
  cbind(as.data.frame(sums), rows[!duplicated(id), covariates])
}

numbers <- function(formula, data, cluster = NULL, weights = rep(1, nrow(data))) {
  data$w <- weights
  formula <- update(formula, . ~ . + offset(log(time)))
  fit <- MASS::glm.nb(formula, data, weights = w, control = glm.control(1e-13, 200))
  error <- function(v) unname(sqrt(diag(v)))
  robust <- function(by) error(sandwich::vcovCL(fit, by, type = "HC0", cadjust = FALSE))
  # One scoring step without each unit, with theta held.
  jackknife <- function(by) {
    x <- model.matrix(fit)
    steps <- sapply(unique(by), function(unit) {
      rest <- crossprod(x[by != unit, ] * sqrt(fit$weights[by != unit]))
      solve(rest, colSums(sandwich::estfun(fit)[by == unit, , drop = FALSE]))
    })
    error(tcrossprod(steps) * (ncol(steps) - 1) / ncol(steps))
  }
  subject <- seq_len(nrow(data))
  list(
    estimate = unname(coef(fit)), model = error(vcov(fit)), dispersion = 1 / fit$theta,
    loglik = fit$twologlik / 2, robust = robust(subject), jackknife = jackknife(subject),
    cluster_robust = if (length(cluster)) robust(cluster),
    cluster_jackknife = if (length(cluster)) jackknife(cluster),
    poisson_loglik = as.numeric(logLik(glm(formula, poisson, data, weights = w)))
  )
}

children <- with(cgd, totals(cgd, id, status, tstop - tstart, c("treat", "age", "center", "id")))
tumours <- with(bladder2, totals(bladder2, id, event, stop - start, c("rx", "size", "number")))

# Every course of antibiotics that starts on study counts, over the whole of follow-up.
patients <- unique(rhDNase[c("id", "trt", "fev", "entry.dt", "end.dt")])
patients$time <- as.numeric(patients$end.dt - patients$entry.dt)
patients$y <- rowsum(as.numeric(!is.na(rhDNase$ivstart) & rhDNase$ivstart > 0), rhDNase$id)[, 1]

jsonlite::write_json(
  list(
    cgd = numbers(y ~ treat + age, children, cluster = as.integer(children$center)),
    cgd_weighted = numbers(y ~ treat + age, children, weights = 1 + children$id %% 3 / 2),
    bladder = numbers(y ~ rx + size + number, tumours),
    rhdnase = numbers(y ~ trt + fev, patients)
  ),
  "tests/reference/negative_binomial.json", digits = NA, auto_unbox = TRUE, null = "null"
)
