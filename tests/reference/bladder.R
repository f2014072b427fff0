# Aalen's model on survival::bladder2. From the root: Rscript tests/reference/bladder.R
library(survival)

# nmin = 1 keeps every event time at which the design has full rank.
fit <- aareg(Surv(start, stop, event) ~ rx + number + size, data = bladder2, nmin = 1)
cumulative <- apply(rowsum(fit$coefficient, fit$times), 2, cumsum)
numbers <- c(list(time = sort(unique(fit$times))), as.list(as.data.frame(cumulative)))
jsonlite::write_json(numbers, "tests/reference/bladder.json", digits = NA, pretty = TRUE)
