# Unweighted GEE fits by geepack. From the root: Rscript tests/reference/geepack.R
library(geepack)

respiratory$patient <- respiratory$center * 1000 + respiratory$id
respiratory <- respiratory[order(respiratory$patient, respiratory$visit), ]
ohio$wave <- ohio$age + 3
gappy <- ohio[(ohio$id + 2 * ohio$wave) %% 5 != 0, ]
epil <- MASS::epil
epil$log_base <- log(epil$base)

models <- list(
  ohio = list(resp ~ age + smoke, ohio, binomial, "id", "wave"),
  gappy = list(resp ~ age + smoke, gappy, binomial, "id", "wave"),
  respiratory = list(outcome ~ treat + sex + age + baseline, respiratory, binomial, "patient", "visit"),
  epil = list(y ~ trt + age + offset(log_base), epil, poisson, "subject", "period"),
  dietox = list(Weight ~ Time + Cu, dietox, gaussian, "Pig", "Time")
)

numbers <- list()
for (name in names(models)) for (corr in c("independence", "exchangeable", "ar1")) {
  model <- setNames(models[[name]], c("formula", "data", "family", "id", "time"))
  rows <- model$data
  rows$cluster <- as.integer(as.character(rows[[model$id]]))
  rows$wave <- rows[[model$time]]
  fit <- geeglm(model$formula, model$family, rows, id = cluster, waves = wave, corstr = corr,
                control = geese.control(epsilon = 1e-12, maxit = 500))
  numbers[[paste(name, corr)]] <- list(
    estimate = unname(coef(fit)), vcov = unname(vcov(fit)),
    correlation = c(unname(fit$geese$alpha), 0)[1], dispersion = unname(fit$geese$gamma)
  )
}
jsonlite::write_json(numbers, "tests/reference/geepack.json", digits = 12, auto_unbox = TRUE,
                     pretty = TRUE)
