"""Two real outbreaks from R's surveillance: `python -m benchmarks.counts.outbreaks`."""

import subprocess
import warnings
from datetime import date

import polars as pl

import polars_recur as pr

HUS = "data(husO104Hosp); table <- husO104Hosp"
NEWPORT = "data(salmNewport); table <- data.frame(week = epoch(salmNewport), observed(salmNewport))"


def from_r(code):
    script = f"suppressMessages(library(surveillance)); {code}; write.csv(table, row.names = FALSE)"
    return pl.read_csv(subprocess.check_output(["Rscript", "-e", script]), try_parse_dates=True)


def dates(alerts):
    return " ".join(f"{day:%m-%d}" for day in alerts.filter("alert")["time"])


def newport():
    table = from_r(NEWPORT).unpivot(index="week", variable_name="state", value_name="cases")
    counts = pr.Counts(table, time="week", count="cases", every="1w")
    for method in ("seasonal", "farrington"):
        alerts = counts.alerts(start="2011-01-03", method=method)
        print(f"Newport, {method}, {alerts.height} weeks from 2011: {dates(alerts)}")


def hus():
    table = from_r(HUS)
    final = pr.Counts(table, time="dHosp")
    print("HUS by admission:", dates(final.alerts()))
    counts = pr.Counts(table, time="dHosp", reported="dReport")
    for day in pl.date_range(date(2011, 5, 18), date(2011, 5, 28), eager=True):
        print(f"  as of {day}: {dates(counts.alerts(as_of=day))}")
    for first, last in (((5, 25), (6, 1)), ((6, 2), (6, 15)), ((6, 16), (6, 30))):
        days = pl.date_range(date(2011, *first), date(2011, *last), eager=True)
        for window in (None, 7):
            parts = [counts.nowcast(as_of=day, window=window).tail(10) for day in days]
            rows = pl.concat(parts).join(final.collect(), on="time")
            low, high, total = rows["conf_low"], rows["conf_high"], rows["count"].sum()
            print(
                f"Nowcasts of the last 10 days, {days[0]} to {days[-1]}, window {window}:",
                f"{rows['count'].is_between(low, high).mean():.0%} cover,",
                f"estimates {rows['estimate'].sum() / total:.2f} of the final counts,",
                f"reports {rows['reported'].sum() / total:.2f},",
                f"median width {(high - low).median():.0f}",
            )


if __name__ == "__main__":
    warnings.simplefilter("ignore", pr.RecurWarning)
    newport()
    hus()
