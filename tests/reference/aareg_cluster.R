# The additive model of geepack::ohio in 15 made-up clusters.
# From the root: Rscript tests/reference/aareg_cluster.R
library(survival)

diary <- transform(geepack::ohio, time = age + 3, y = resp, x = (3 * id + age + 2) %% 11)
diary$w <- 0.5 + (diary$id + 2 * diary$time) %% 7 / 4
diary$home <- diary$id %% 15

errors <- function(weighted) {
  diary$used <- if (weighted) diary$w else 1
  fit <- function(rows) {
    aareg(Surv(time - 1, time, y) ~ smoke + x, data = rows, weights = used, nmin = 1,
          cluster = home)
  }
  curves <- function(rows) {
    found <- fit(rows)
    apply(rowsum(found$coefficient, found$times), 2, cumsum)
  }
  influence <- apply(fit(diary)$dfbeta, 1:2, cumsum)  # times, clusters, terms
  whole <- curves(diary)
  squares <- lapply(0:14, function(g) (whole - curves(diary[diary$home != g, ]))^2)
  list(robust = sqrt(apply(influence^2, c(1, 3), sum)),
       jackknife = unname(sqrt(Reduce(`+`, squares) * 14 / 15)))
}

jsonlite::write_json(list(plain = errors(FALSE), weighted = errors(TRUE)),
                     "tests/reference/aareg_cluster.json", digits = 13)
