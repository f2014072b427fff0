"""For each likelihood model: a table with a large site and small ones, and its results."""

import polars as pl

import polars_recur as pr

SITE = (pl.col("id") % 24).clip(0, 12)


def _transition(rows, **where):
    fit = pr.Panel(rows, cluster="site", **where).transition("y ~ x", eta=0.5, missing="~ 1")
    drawn = fit.bootstrap(2).replicates()
    return fit.tidy(), fit.glance(), fit.posterior(), fit.last_runs(), drawn


def _interval(covariates):
    def results(rows, **where):
        panel = pr.Panel(rows, cluster="site", **where)
        fit = panel.interval_logistic("event ~ x1 + grade", ordinal="grade", covariates=covariates)
        tables = fit.imputation, fit.imputed(), fit.hazard(), fit.event_probabilities()
        return fit.tidy(), fit.tidy("jackknife"), fit.glance(), *tables

    return results


def _joint(rows, **where):
    fit = pr.joint(rows, severity="severity", group="group", cluster="site", **where)
    by_kind = (fit.tidy(se) for se in ("robust", "jackknife", "expected"))
    return *by_kind, fit.glance(), fit.within_cluster_resampling()


_VISITS = pr.simulate.screening(240, noise=0.3, seed=1).with_columns(
    site=SITE, grade=(pl.col("id") * 7 + pl.col("time") // 3) % 3
)
ANALYSES = {
    "transition": (pr.simulate.transitions(150, 8).with_columns(site=SITE), _transition),
    "interval": (_VISITS, _interval("line")),
    "integrated": (_VISITS, _interval("integrate")),
    "joint": (pr.simulate.severities(60).with_columns(site=SITE), _joint),
}
