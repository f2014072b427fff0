# Mixed growth models of survival::pbcseq. From the root: Rscript tests/reference/growth.R
library(nlme)

visits <- transform(survival::pbcseq, year = day / 365.25)
fit <- lme(log(bili) ~ year, visits, ~ year | id, method = "ML",
           control = lmeControl(msTol = 1e-14, tolerance = 1e-12, niterEM = 500))
numbers <- list(
  fixed = unname(fixef(fit)), noise = fit$sigma^2, loglik = as.numeric(logLik(fit)),
  lines = unname(fitted(fit)[1:20])
)
jsonlite::write_json(numbers, "tests/reference/growth.json", digits = NA, auto_unbox = TRUE)
