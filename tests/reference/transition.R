# Cases in which the transition model is a set of ordinary regressions.
# From the root: Rscript tests/reference/transition.R
exact <- glm.control(epsilon = 1e-14)
numbers <- function(fit) list(
  estimate = unname(coef(fit)), std_error = unname(sqrt(diag(vcov(fit)))),
  loglik = as.numeric(logLik(fit))
)
lagged <- function(values, id, k) ave(values, id, FUN = function(v) head(c(rep(0, k), v), length(v)))

# Nothing is missing in geepack's ohio, so the event model is a glm on the lagged outcomes.
data(ohio, package = "geepack")
for (k in 1:3) ohio[[paste0("lag", k)]] <- lagged(ohio$resp, ohio$id, k)
complete <- lapply(1:3, function(order) numbers(glm(
  reformulate(c("smoke", "age", paste0("lag", 1:order)), "resp"), binomial,
  subset(ohio, age > -2), control = exact
)))

# With eta = 0 the models of missingness do not involve the outcome. Status 1 is missed, 2 dropout.
bacteria <- transform(MASS::bacteria, visit = match(week, c(0, 2, 4, 6, 11)))
visits <- do.call(rbind, lapply(split(bacteria, bacteria$ID), function(own) {
  status <- ifelse(1:5 %in% own$visit, 0, ifelse(1:5 > max(own$visit), 2, 1))
  data.frame(drug = as.numeric(own$ap[1] == "a"), before = status[-5], status = status[-1])
}))
leaving <- nnet::multinom(
  factor(status) ~ drug, subset(visits, before == 0), reltol = 1e-16, maxit = 1000, trace = FALSE
)
returning <- glm(status == 0 ~ drug, binomial, subset(visits, before == 1), control = exact)
ignorable <- list(
  estimate = unname(c(t(coef(leaving)), coef(returning))),
  std_error = unname(sqrt(c(diag(vcov(leaving)), diag(vcov(returning)))))
)

jsonlite::write_json(
  list(ohio = complete, bacteria = ignorable), "tests/reference/transition.json",
  digits = NA, auto_unbox = TRUE, pretty = TRUE
)
