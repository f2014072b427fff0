"""Help, messages and exit codes."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import polars_recur as pr
from polars_recur.cli import source
from polars_recur.cli.exits import MEANINGS
from polars_recur.errors import DataError
from polars_recur.options import option

FIT = "fit diary.csv 'ill ~ poor'"
ROOT = Path(__file__).parents[2]


def test_help_and_version(run):
    assert re.search(r"10 +done, and alerts were raised", run("--help").out)
    assert "recent=, decay=, at_risk=" in " ".join(run("fit --help").out.split())
    assert "DATABASE" in run("sql --help").out
    assert run("--version").out == f"polars-recur {pr.__version__}\n"


def test_the_docs_list_every_exit_code():
    page = (ROOT / "docs" / "command.md").read_text(encoding="utf-8")
    assert all(f"| {code:d} |" in page for code in MEANINGS)


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "required: COMMAND"),
        (f"{FIT} --form csv", 2, "unrecognized"),
        ("fit diary.csv 'ill ~ poor +'", 2, "formula"),
        (f"{FIT} --family poisson", 2, "--family does not apply to the additive model"),
        (f"{FIT} --table influence", 2, "no table `influence`"),
        (f"{FIT} --table skipped --se model", 2, "--se does not apply"),
        (f"{FIT} --level 95", 2, "between 0 and 1"),
        (f"{FIT} --sheet 2", 2, "--sheet does not apply to a text file"),
        (f"{FIT} -o diary.csv", 2, "write over"),
        (f"{FIT} -o a.txt --report a.txt", 2, "write over"),
        (f"{FIT} -o nowhere/fit.csv", 2, "folder that exists"),
        (f"{FIT} -o fit.xlsx", 2, "text, JSON or CSV"),
        ("fit dairy.csv 'ill ~ poor'", 3, "did you mean `diary.csv`"),
        ("fit diary.csv 'ill ~ pooor'", 3, "did you mean `poor`"),
        (f"{FIT} --time tim", 3, "with --time; did you mean `time`"),
        (f"{FIT} --id male", 3, "--duplicates last"),
        ("fit diary.csv 'age ~ poor'", 3, "`age` must hold"),
        ("fit diary.csv 'ill ~ time'", 4, "no day can be fitted"),
    ],
)
def test_an_error_is_one_line_and_a_code(run, diary, line, code, message):
    result = run(line)
    assert (result.code, result.out) == (code, "")
    assert re.fullmatch(f"polars-recur: error: .*{re.escape(message)}.*\n", result.err)


@pytest.mark.parametrize(
    ("error", "code", "message"),
    [
        (KeyError("x"), 1, "unexpected KeyError"),
        (MemoryError(), 5, "MemoryError"),
        (KeyboardInterrupt(), 130, ""),
    ],
)
def test_failures_from_elsewhere(run, monkeypatch, error, code, message):
    def fail(options):
        raise error

    monkeypatch.setattr(source, "scan", fail)
    result = run(FIT)
    assert result.code == code
    assert message in result.err


def test_a_traceback_on_request(run):
    assert "Traceback" in run(f"{FIT} --traceback").err


def test_a_parquet_file_damaged_past_its_footer(run, cohort):
    cohort.write_parquet("diary.parquet")
    content = Path("diary.parquet").read_bytes()
    Path("diary.parquet").write_bytes(content[:5] + bytes(200) + content[205:])
    assert run("fit diary.parquet 'ill ~ poor'").code == 3


def test_warnings_fail_only_a_strict_run(run, diary):
    with Path("diary.csv").open("a") as file:
        file.write("Total,,,,,\n")
    lenient, strict = run(FIT), run(f"{FIT} --strict")
    assert (lenient.code, strict.code) == (0, 6)
    assert lenient.out == strict.out
    assert re.fullmatch("polars-recur: warning: left out 1 row .*\n", lenient.err)


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("pass " + option("text", ["a b", "c"]), "pass --text 'a b' --text c"),
        (option("header_row", 2) + ", " + option("encoding"), "--header-row 2, --encoding"),
        (option("every", ...) + ", " + option("labels", False), "--every, --no-labels"),
        (option("firth", True) + ", " + option("se", "jackknife"), "--firth, --se jackknife"),
        (option("unobserved", "unknown"), "unobserved=unknown"),
        ("`every` holds 'ridge=1' and " + option("ridge"), "`every` holds 'ridge=1' and --ridge"),
    ],
)
def test_messages_name_the_commands_options(run, monkeypatch, python, command):
    def fail(options):
        raise DataError(python)

    monkeypatch.setattr(source, "scan", fail)
    assert run(FIT).err == f"polars-recur: error: {command}\n"


def test_as_a_process_whose_reader_has_gone():
    reading, writing = os.pipe()
    os.close(reading)
    line = [sys.executable, "-m", "polars_recur.cli", "sql"]
    done = subprocess.run(line, stdout=writing, stderr=subprocess.PIPE, cwd=ROOT, check=False)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, b"")
