"""One analysis of each kind that must not depend on where the blocks are."""

import polars as pl

from tests.by_hand.daily import diary

TABLE = diary(150, 14).filter(pl.col("time") <= 14 - pl.col("id") % 7)
TABLE = TABLE.sample(fraction=1, shuffle=True, seed=0)
# One site that no block can hold, and many small ones.
TABLE = TABLE.with_columns(site=(pl.col("id") % 90).clip(0, 45))
FORMULA = "y ~ a + g + dynamic(r)"


def _weighted(panel):
    return panel.rate("y", recent=3, decay=0.1).ipw("y", "~ a + y_rate")


ANALYSES = {
    "verbs": lambda p: p.episodes("y").lag("y").since("y").count("y").grid("y").collect(),
    "ipw": lambda p: _weighted(p).collect(),
    "additive": lambda p: _weighted(p).additive(FORMULA, weights="ipw").cumulative(),
    "diagnostics": lambda p: p.additive(FORMULA).test_fit(3),
    "residuals": lambda p: p.additive(FORMULA).residuals(),
    "bands": lambda p: p.additive(FORMULA).bands(draws=50),
    "logistic": lambda p: p.logistic("y ~ a + x").coefficients(),
    "gee": lambda p: _weighted(p).gee("y ~ a + g", corr="exchangeable", weights="ipw").tidy(),
    "prevalence": lambda p: p.prevalence("y"),
    "exposure": lambda p: (
        p.exposure("y", within="g", decay=0.1)
        .exposure("y", near=("a", "x"), radius=0.5, name="n")
        .collect()
    ),
}
BY_CLUSTER = {
    "additive": lambda p: _weighted(p).additive(FORMULA, weights="ipw").cumulative("jackknife"),
    "bands": ANALYSES["bands"],
    "logistic": lambda p: p.logistic("y ~ a + x").tidy("jackknife"),
    "gee": ANALYSES["gee"],
    "proportional": lambda p: p.proportional("y ~ a + x").tidy("jackknife"),
    "mean count": lambda p: p.mean_count("y"),
    "rates": lambda p: p.rates("y", by="g", units_per_year=12, se="jackknife"),
}
