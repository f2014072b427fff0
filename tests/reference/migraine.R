# Per-day models of carData::KosteckiDillon. From the root: Rscript tests/reference/migraine.R
library(survival)
library(brglm2)

diary <- carData::KosteckiDillon
diary <- diary[!duplicated(diary[c("id", "time")], fromLast = TRUE), ]
diary$y <- as.integer(diary$headache == "yes")
diary$w <- 0.5 + (diary$id + 2 * diary$time) %% 7 / 4

additive <- function(weighted) {
  diary$used <- if (weighted) diary$w else 1
  fit <- aareg(Surv(time - 1, time, y) ~ age + airq + sex, data = diary, weights = used, nmin = 1)
  list(time = sort(unique(fit$times)), increments = unname(rowsum(fit$coefficient, fit$times)))
}

exact <- list(epsilon = 1e-14, maxit = 500)
one_day <- function(day, weighted, firth) {
  rows <- diary[diary$time == day, ]
  rows$used <- if (weighted) rows$w else 1
  fit <- suppressWarnings(if (firth) {
    glm(y ~ age + airq + sex, binomial, rows, weights = used, method = "brglmFit",
        type = "AS_mean", epsilon = 1e-11, maxit = 5000)
  } else {
    glm(y ~ age + airq + sex, binomial, rows, weights = used, control = exact)
  })
  list(time = day, estimate = unname(coef(fit)), std_error = unname(sqrt(diag(vcov(fit)))),
       loglik = sum(rows$used * dbinom(rows$y, 1, fitted(fit), log = TRUE)))
}
days <- function(...) lapply(-8:28, one_day, ...)

early <- diary[diary$time %in% -8:28, ]
common <- glm(y ~ age + airq + sex + factor(time), binomial, early, control = exact)
clustered <- geepack::geeglm(formula(common), binomial, early, id = id)

numbers <- list(
  aareg = additive(FALSE), aareg_weighted = additive(TRUE),
  glm = days(FALSE, FALSE), glm_weighted = days(TRUE, FALSE),
  firth = days(FALSE, TRUE), firth_weighted = days(TRUE, TRUE),
  common = list(estimate = unname(coef(common)[2:4]), model = unname(sqrt(diag(vcov(common)))[2:4]),
                robust = unname(sqrt(diag(vcov(clustered)))[2:4]))
)
jsonlite::write_json(numbers, "tests/reference/migraine.json", digits = 13, auto_unbox = TRUE,
                     na = "null")
