# Aalen's model on survival::rhDNase. From the root: Rscript tests/reference/rhdnase.R
library(survival)

# A patient is not at risk from the day after a course starts until six days after it stops.
patients <- unique(rhDNase[c("id", "trt", "fev", "entry.dt", "end.dt")])
patients$days <- as.numeric(patients$end.dt - patients$entry.dt)
courses <- merge(rhDNase[!is.na(rhDNase$ivstart), c("id", "ivstart", "ivstop")], patients)
courses$free <- pmin(courses$ivstop + 6, courses$days)
spells <- tmerge(patients, patients, id = id, tstop = days)
spells <- tmerge(spells, courses, id = id, starts = event(ivstart), freed = event(free))
spells <- spells[spells$starts == 1 | spells$freed == 0, ]

fit <- aareg(Surv(tstart, tstop, starts) ~ trt + fev, data = spells, nmin = 1)
numbers <- list(
  days_at_risk = sum(spells$tstop - spells$tstart),
  events = sum(spells$starts),
  cumulative = unname(colSums(fit$coefficient))
)
jsonlite::write_json(numbers, "tests/reference/rhdnase.json", digits = NA, auto_unbox = TRUE, pretty = TRUE)
