from datetime import date

import numpy as np
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.clock import Stride
from polars_recur.clock.strays import bulk


def diary(changes):
    days = pl.date_range(date(2021, 3, 1), date(2021, 3, 30), eager=True).to_list() * 50
    for row, day in changes.items():
        days[row] = day
    return pl.DataFrame(
        {"id": np.repeat(range(50), 30), "time": days, "y": np.arange(1500) % 7 == 0}
    )


@pytest.mark.parametrize("year", [2201, 2022, 2012, 21])
@pytest.mark.parametrize("block_rows", [None, 100])
def test_a_mistyped_year_is_named(year, block_rows):
    panel = pr.Panel(diary({214: date(year, 3, 5)}).lazy(), block_rows=block_rows)
    named = rf"{year:04}-03-05 for subject 7 \(row 215\).* from 2021-03-01 to 2021-03-30"
    with pytest.warns(pr.RecurWarning, match=named) as caught:
        fit = panel.gee("y ~ 1")
    assert fit.cautions == [str(each.message) for each in caught]


def test_several_are_counted():
    table = diary({3: date(1921, 3, 4), 40: date(2201, 3, 11), 900: date(2031, 3, 1)})
    with pytest.warns(pr.RecurWarning, match="row 4, the first of 3 such rows"):
        table.recur.count("y")


@pytest.mark.parametrize(
    ("steps", "n_rows", "kept"),
    [
        ([*range(30), *range(365, 395)], [10] * 60, 60),  # two waves
        ([*range(30), *range(365, 370)], [10] * 35, 35),  # a short second wave
        ([*range(100), 150, 290], [10] * 100 + [1, 1], 102),  # a thin tail
        ([*range(100), 150, 310], [10] * 100 + [1, 1], 101),
        ([*range(30), 400], [10] * 31, 30),  # one day's batch
        ([0, 1, 5000], [1, 1, 1], 3),  # too few rows to tell
    ],
)
def test_what_counts_as_stray(steps, n_rows, kept):
    assert bulk(np.array(steps), np.array(n_rows), Stride(1, "day")) == slice(0, kept)


def test_times_are_counted_across_many_batches():
    subject, time = np.divmod(np.arange(400_000), 40_000)
    table = pl.DataFrame({"id": subject, "time": np.append(time[:-1], 10**6)})
    with pytest.warns(pr.RecurWarning, match=r"1000000 for subject 9 \(row 400,000\)"):
        pr.Panel(table.lazy(), block_rows=50_000).collect()


def test_a_stray_duration():
    table = diary({214: date(2023, 3, 1)}).with_columns(pl.col("time") - date(2021, 3, 1))
    with pytest.warns(pr.RecurWarning, match="730d for subject 7"):
        table.recur.count("y")
