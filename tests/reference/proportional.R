# coxph on cgd, bladder2 and rhDNase, and mets::recreg on bladder1.
# From the root: Rscript tests/reference/proportional.R
library(survival)
suppressMessages(library(mets))

exact <- coxph.control(eps = 1e-12, toler.chol = 1e-14, iter.max = 50)
brief <- function(fit) list(
  estimate = I(unname(coef(fit))), robust = I(sqrt(diag(fit$var))),
  model = I(sqrt(diag(fit$naive.var))), loglik = fit$loglik[2]
)
some <- seq(1, 203, by = 7)
full <- function(fit) {
  base <- basehaz(fit, centered = FALSE)
  steps <- if (is.null(base$strata)) diff(c(0, base$hazard)) else
    ave(base$hazard, base$strata, FUN = function(h) diff(c(0, h)))
  zph <- function(transform) unname(cox.zph(fit, transform)$table[, "chisq"])
  c(brief(fit), list(
    martingale = unname(resid(fit, "martingale")[some]),
    score = unname(resid(fit, "score")[some, ]), dfbeta = unname(resid(fit, "dfbeta")[some, ]),
    time = base$time[steps > 0], baseline = base$hazard[steps > 0],
    km = zph("km"), identity = zph("identity"), log = zph("log")
  ))
}
out <- list()

out$cgd <- brief(coxph(Surv(tstart, tstop, status) ~ treat, cgd, cluster = id, control = exact))
out$cgd_centre <- brief(
  coxph(Surv(tstart, tstop, status) ~ treat, cgd, cluster = center, control = exact)
)
# Months make many ties.
months <- transform(cgd, tstart = tstart %/% 30, tstop = tstop %/% 30, w = 0.5 + (id + enum) %% 4)
months$tstop <- with(months, ifelse(tstop == tstart, tstop + 0.5, tstop))
months$tstart <- ave(months$tstop, months$id, FUN = function(t) c(0, head(t, -1)))
months$tstop <- with(months, ifelse(tstop <= tstart, tstart + 0.25, tstop))
months$tstart <- ave(months$tstop, months$id, FUN = function(t) c(0, head(t, -1)))
stopifnot(all(months$tstop > months$tstart))
out$months <- months[c("tstart", "tstop", "w")] |> as.list()
for (ties in c("efron", "breslow")) {
  out[[ties]] <- full(coxph(
    Surv(tstart, tstop, status) ~ treat + age + inherit, months,
    cluster = id, ties = ties, control = exact
  ))
  out[[paste0(ties, "_weighted")]] <- full(coxph(
    Surv(tstart, tstop, status) ~ treat + age + inherit + strata(sex), months,
    weights = w, cluster = id, ties = ties, control = exact
  ))
}

bladder2 <- transform(bladder2, gap = stop - start)
out$bladder <- brief(
  coxph(Surv(start, stop, event) ~ rx + size + number, bladder2, cluster = id, control = exact)
)
out$pwp_total <- brief(coxph(
  Surv(start, stop, event) ~ rx + size + number + strata(enum), bladder2,
  cluster = id, control = exact
))
out$pwp_gap <- brief(coxph(
  Surv(gap, event) ~ rx + size + number + strata(enum), bladder2, cluster = id, control = exact
))

# As in ?rhDNase: nobody is at risk during antibiotics, nor for six days after.
first <- subset(rhDNase, !duplicated(id))
dnase <- tmerge(first, first, id = id, tstop = as.numeric(end.dt - entry.dt))
over <- with(rhDNase, pmin(ivstop + 6, end.dt - entry.dt))
dnase <- tmerge(dnase, rhDNase, id = id, infect = event(ivstart), end = event(over))
dnase <- subset(dnase, infect == 1 | end == 0)
out$rhdnase <- c(n_rows = nrow(dnase), brief(
  coxph(Surv(tstart, tstop, infect) ~ trt + fev, dnase, cluster = id, control = exact)
))

# mets breaks ties at random, so each subject's times are stretched a little differently. It also
# needs a row on which each survivor is censored.
b <- subset(bladder1, stop > start)
b <- transform(b, thiotepa = 1 * (treatment == "thiotepa"), status = pmin(status, 2))
open <- subset(b, !duplicated(id, fromLast = TRUE) & status == 1)
b <- rbind(b, transform(open, start = stop, stop = stop + 0.5, status = 0))
b <- transform(b, start = start * (1 + id / 10007), stop = stop * (1 + id / 10007))
b <- b[order(b$id, b$stop), ]
b$many <- 1 * (b$id %% 2)
stopifnot(!anyDuplicated(b$stop))
means <- function(formula) {
  fit <- recreg(
    formula, b, cause = 1, death.code = 2, cens.code = 0, control = list(tol = 1e-12)
  )
  list(estimate = unname(fit$coef), robust = unname(fit$se.coef))
}
out$recreg <- means(Event(start, stop, status) ~ thiotepa + number + cluster(id))
out$recreg_strata <- means(
  Event(start, stop, status) ~ thiotepa + number + strata(many) + cluster(id)
)
jsonlite::write_json(out, "tests/reference/proportional.json", digits = NA, auto_unbox = TRUE)
