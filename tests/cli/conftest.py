import io
import shlex
from dataclasses import dataclass

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import polars_recur as pr
from polars_recur.cli import main


@dataclass
class Result:
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return pl.read_csv(io.StringIO(self.out), infer_schema_length=None)

    def assert_gives(self, expected):
        assert_frame_equal(self.table, expected, check_dtypes=False, rel_tol=1e-9, abs_tol=1e-12)


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command line in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def command(line):
        result = Result(main(shlex.split(line)), *capsys.readouterr())
        assert "Traceback" not in result.err or "--traceback" in line
        return result

    return command


@pytest.fixture(scope="session")
def cohort():
    table = pr.simulate.cohort(300, 12, seed=1, effects={"Intercept": 0.1}, dropout=0.4)
    return table.select("ill", "poor", "male", "age", id="child", time="day")


@pytest.fixture
def diary(cohort, tmp_path):
    """The panel that the folder's `diary.csv` holds."""
    cohort.write_csv(tmp_path / "diary.csv")
    return pr.Panel(cohort)
