# Mean counts with death and by cluster. From the root: Rscript tests/reference/death.R
suppressMessages({library(survival); library(mets)})

# mets breaks ties at random, so each patient's clock runs at a slightly different pace.
rows <- subset(bladder1, stop > start & treatment != "pyridoxine")
pace <- 1 + sqrt(rows$id) / 1e4
rows <- transform(rows, start = start * pace, stop = stop * pace,
                  tumour = 1 * (status == 1), died = 1 * (status >= 2), site = id %% 9)
with_death <- function(rows) {
  fit <- recurrentMarginal(phreg(Surv(start, stop, tumour) ~ cluster(id), rows),
                           phreg(Surv(start, stop, died) ~ cluster(id), rows))
  list(time = fit$times, mean_count = fit$mu, std_error = fit$se.mu)
}
by_centre <- survfit(Surv(tstart, tstop, status) ~ 1, cgd, id = id, cluster = center)
kept <- by_centre$n.event > 0
last <- rows[!duplicated(rows$id, fromLast = TRUE), ]
alive <- summary(survfit(Surv(stop, died) ~ treatment, last), rmean = 36)$table[, "rmean"]
numbers <- list(
  placebo = with_death(subset(rows, treatment == "placebo")),
  thiotepa = with_death(subset(rows, treatment == "thiotepa")),
  by_centre = list(time = by_centre$time[kept], mean_count = by_centre$cumhaz[kept],
                   std_error = by_centre$std.chaz[kept]),
  time_alive = unname(alive)
)
jsonlite::write_json(numbers, "tests/reference/death.json", digits = NA)
