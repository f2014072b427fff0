"""Real trials, reshaped and fitted, against `survival::aareg` on their (start, stop] rows."""

import runpy
from pathlib import Path

import polars as pl
import pytest

import polars_recur as pr
from tests.data import real, reference

EXAMPLE = Path(__file__).parents[3] / "examples" / "rhdnase_events.py"


def test_bladder(run):
    expected = pl.DataFrame(reference("bladder"))
    keys = {"id": "id", "start": "start", "stop": "stop", "event": "event"}
    months = run(pr.from_intervals, real("survival", "bladder2"), **keys)
    curves = pr.Panel(months).additive("event ~ rx + number + size").cumulative()
    found = curves.pivot("term", index="time", values="estimate").join(
        expected, on="time", how="semi", maintain_order="left"
    )
    assert found.columns == expected.columns
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-10)


def test_rhdnase_as_in_the_example(capsys):
    example, expected = runpy.run_path(EXAMPLE), reference("rhdnase")
    days = example["patient_days"]()
    fit = example["fit_infections"](days)
    assert "shortened 6 events" in capsys.readouterr().out
    assert (fit.n_rows, days["course_start"].sum()) == (
        expected["days_at_risk"],
        expected["events"],
    )
    assert fit.tidy()["estimate"].to_list() == pytest.approx(expected["cumulative"], abs=1e-10)
