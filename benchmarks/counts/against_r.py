"""200 series over 52 weeks, here and in R: `python -m benchmarks.counts.against_r`."""

import subprocess
import tempfile
from pathlib import Path

import polars as pl

import polars_recur as pr
from benchmarks.counts.noufaily import N_WEEKS, WATCHED, weekly
from benchmarks.tables import seconds, show

if __name__ == "__main__":
    table = weekly(200, 1)
    counts, start = pr.Counts(table, count="cases", by="series"), N_WEEKS - WATCHED
    with tempfile.TemporaryDirectory() as folder:
        given, answer = Path(folder, "in.csv"), Path(folder, "out.csv")
        table.pivot("series", index="time", values="cases").drop("time").write_csv(given)
        script = Path(__file__).with_name("farrington.R")
        r_seconds = float(subprocess.check_output(["Rscript", script, given, answer]))
        theirs = pl.read_csv(answer)["alarm"].fill_null(False)
    differ = (counts.alerts(start=start, method="farrington")["alert"] != theirs).sum()
    print(f"R has {theirs.sum()} alarms in {len(theirs):,} weeks; {differ} weeks differ")
    rows = [["farringtonFlexible", r_seconds, 1]]
    for method in ("farrington", "seasonal"):
        took = seconds(lambda method=method: counts.alerts(start=start, method=method), 3)
        rows.append([method, took, round(r_seconds / took)])
    show("Time", ["Method", "Seconds", "Times as fast"], rows)
