# First spider naevi by year in survival::pbcseq. From the root: Rscript tests/reference/interval.R
visits <- transform(survival::pbcseq, year = round(day / 365.25))
visits <- visits[!duplicated(visits[c("id", "year")]) & !is.na(visits$spiders), ]
subjects <- lapply(split(visits, visits$id), function(own) {
  own[cumsum(cumsum(own$spiders)) <= 1, ]
})
subjects <- Filter(function(own) own$year[1] == 0, subjects)

# With no missed visits: each subject up to the first gap.
unbroken <- do.call(rbind, lapply(subjects, function(own) own[own$year == seq_along(own$year) - 1, ]))
pooled <- glm(spiders ~ log(bili) + albumin * sex + year, binomial, unbroken,
              control = glm.control(epsilon = 1e-15))
pooled <- update(pooled, start = coef(pooled)) # vcov uses the weights of the step before

# With them: lm() imputes, and optim() maximises the observed likelihood.
completed <- lapply(subjects, function(own) {
  all <- data.frame(year = 0:max(own$year))
  row <- match(all$year, own$year)
  albumin <- own$albumin[row]
  if (anyNA(row)) albumin[is.na(row)] <- predict(lm(albumin ~ year, own), all)[is.na(row)]
  list(x = cbind(1, albumin, own$trt[1], all$year),
       clear = all$year <= max(-1, own$year[own$spiders == 0]))
})
loglik <- function(beta) sum(sapply(completed, function(own) {
  escape <- plogis(-own$x %*% beta)
  sum(log(escape[own$clear])) + if (all(own$clear)) 0 else log(1 - prod(escape[!own$clear]))
}))
control <- list(fnscale = -1, reltol = 1e-16, ndeps = rep(1e-5, 4), maxit = 1000)
direct <- optim(rep(0, 4), loglik, method = "BFGS", control = control)
hessian <- optimHess(direct$par, loglik, control = list(ndeps = rep(1e-4, 4)))

numbers <- list(
  glm = list(term = names(coef(pooled)), estimate = unname(coef(pooled)),
             vcov = unname(vcov(pooled)), loglik = as.numeric(logLik(pooled))),
  optim = list(estimate = direct$par, vcov = solve(-hessian), loglik = direct$value)
)
jsonlite::write_json(numbers, "tests/reference/interval.json", digits = NA, pretty = TRUE,
                     auto_unbox = TRUE)
