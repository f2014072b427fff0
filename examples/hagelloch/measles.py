"""How much did a sick child at home, or in class, add to the daily risk of measles?

In 1861 all 188 susceptible children of Hagelloch caught measles. The data are in the R package
`surveillance`: run `Rscript twinsir.R` first, which also prints the fit to compare with.
"""

import polars as pl

import polars_recur as pr

children = pr.read_table("output/hagelloch.csv")
day, infected, removed = pl.col("day"), pl.col("tI"), pl.col("tR")
diary = children.join(pl.DataFrame({"day": range(87)}), how="cross").with_columns(
    infected=day == infected.ceil(),
    susceptible=(infected > day - 1) & (day > 0),
    infectious=(infected <= day) & (day < removed),  # at the day's end
)
diary = diary.with_columns(
    first=pl.col("infectious") & (pl.col("CL") == "1st class"),
    second=pl.col("infectious") & (pl.col("CL") == "2nd class"),
)

# Each is the number who were infectious as the day began.
panel = (
    pr.Panel(diary, id="PN", time="day", cluster="HN")
    .exposure("infectious", within="HN", recent=1, name="household")
    .exposure("first", within="CL", recent=1, name="class_1")
    .exposure("second", within="CL", recent=1, name="class_2")
)
fit = panel.additive(
    "infected ~ const(household) + const(class_1) + const(class_2)", at_risk="susceptible"
)
print(fit.constants("jackknife"))
print(fit.attribution("jackknife").select("term", "events", "conf_low", "conf_high", "share"))

panel.plot.lorelogram("infected", within="HN", max_lag=20).save("output/hagelloch_homes.png")
rings = {"near": ("x.loc", "y.loc"), "bins": [0, 10, 20, 30, 40]}  # metres
panel.plot.lorelogram("infectious", **rings).save("output/hagelloch_distance.png")
