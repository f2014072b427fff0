# Links, unstructured correlation, clusters and the jackknife, by geepack, sandwich and clubSandwich.
# From the root: Rscript tests/reference/gee_options.R
library(geepack)

exact <- geese.control(epsilon = 1e-13, maxit = 5000)
tight <- list(epsilon = 1e-15, maxit = 5000)
respiratory$patient <- respiratory$center * 1000 + respiratory$id
respiratory <- respiratory[order(respiratory$patient, respiratory$visit), ]
bacteria <- transform(MASS::bacteria, y = as.integer(y == "y"), patient = as.integer(ID))
bacteria$trt <- as.character(bacteria$trt)
bacteria <- bacteria[order(bacteria$patient, bacteria$week), ]
ohio <- transform(ohio, patient = id, site = id %% 12)
epil <- transform(MASS::epil, patient = subject, site = subject %% 9)
dietox <- transform(dietox, patient = as.integer(as.character(Pig)), site = Litter)
leaving <- ohio[ohio$age + 2 <= 3 - ohio$id %% 5 %% 4, ]

# Under the log link glm needs starting values for both binary outcomes.
by_geese <- function(formula, rows, family, corr, ...) {
  x <- model.matrix(formula, rows)
  y <- model.response(model.frame(formula, rows))
  start <- c(family$linkfun(mean(y)), rep(0, ncol(x) - 1))
  start <- suppressWarnings(coef(glm(formula, family, rows, start = start, control = tight)))
  geese.fit(x, y, rows$patient, family = family, corstr = corr, b = start, ...)
}
kept <- function(fit) {
  list(estimate = unname(fit$beta), vcov = fit$vbeta, correlation = unname(fit$alpha))
}

numbers <- list()
linked <- list(
  respiratory = list(outcome ~ treat + baseline + age, respiratory, binomial,
                     c("log", "identity", "cloglog", "probit")),
  bacteria = list(y ~ trt + week, bacteria, binomial, c("log", "identity")),
  epil = list(y ~ trt + period, epil, poisson, "identity"),
  dietox = list(Weight ~ Time + Cu, dietox, gaussian, "log")
)
for (name in names(linked)) for (link in linked[[name]][[4]]) {
  for (corr in c("independence", "exchangeable")) {
    model <- linked[[name]]
    fit <- by_geese(model[[1]], model[[2]], model[[3]](link), corr, control = exact)
    numbers[[paste(name, link, corr)]] <- kept(fit)
  }
}

unstructured <- list(
  respiratory = list(outcome ~ treat + baseline + age, respiratory, binomial()),
  leaving = list(resp ~ age + smoke, leaving, binomial())
)
for (name in names(unstructured)) {
  model <- unstructured[[name]]
  fit <- by_geese(model[[1]], model[[2]], model[[3]], "unstructured", control = exact)
  numbers[[paste(name, "unstructured")]] <- kept(fit)
}

clustered <- list(
  ohio = list(resp ~ age + smoke, ohio, binomial()),
  epil = list(y ~ trt + period, epil, poisson()),
  dietox = list(Weight ~ Time + Cu, dietox, gaussian())
)
for (name in names(clustered)) {
  model <- setNames(clustered[[name]], c("formula", "rows", "family"))
  rows <- model$rows
  pooled <- glm(model$formula, model$family, rows, control = tight)
  within <- by_geese(model$formula, rows, model$family, "exchangeable",
                     control = geese.control(epsilon = 1e-13, maxit = 5000, j1s = TRUE))
  influence <- t(within$infls[seq_along(within$beta), ])
  n <- nrow(influence)
  numbers[[paste(name, "clusters")]] <- list(
    robust = unname(sandwich::vcovCL(pooled, rows$site, type = "HC0", cadjust = FALSE)),
    cr3 = unname(as.matrix(clubSandwich::vcovCR(pooled, rows$site, type = "CR3"))),
    exchangeable = crossprod(rowsum(influence, rows$site[!duplicated(rows$patient)])),
    # geepack's one-step jackknife by subject, without its factor (n - parameters) / n
    j1s = within$vbeta.j1s * n / (n - length(within$beta) - 2)
  )
}
jsonlite::write_json(numbers, "tests/reference/gee_options.json", digits = 12, auto_unbox = TRUE)
