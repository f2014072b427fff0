"""Our fits beside the peers', on the same simulated data: python -m benchmarks.peers [--slow]

Each contender runs in its own process, so that its peak memory is its own. `--slow` adds R's aareg.
"""

import argparse
import importlib.util
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import polars_recur as pr
from benchmarks.tables import alone, seconds, show

TERMS = ["male", "dens", "stbad", "contstr", "contsrce", "standwt", "opensew", "rainacc"]
TERMS += ["youngmth", "poor", "othchld", "age"]
FORMULA = f"y ~ {' + '.join(TERMS)}"


def onsets(n_subjects=926, n_days=455):
    """The days at risk of a simulated cohort, in subject order."""
    diary = pr.simulate.cohort(n_subjects, n_days).recur.episodes("ill", id="child", time="day")
    return diary.filter("ill_at_risk").select("child", "day", *TERMS, y="ill_onset").rechunk()


def panel(diary):
    return pr.Panel(diary, id="child", time="day")


def additive(diary):
    fit = panel(diary).additive(FORMULA)
    fit.cumulative("model")
    return fit.cumulative()["estimate"].tail(len(TERMS) + 1).to_numpy()


def logistic(diary):
    fit = panel(diary).logistic(FORMULA)
    fit.coefficients()
    return fit.loglik


def pypi_survival(diary):
    from survival import aareg

    data = {name: diary[name].to_numpy() for name in diary.columns}
    formula = f"Surv(start, day, y) ~ {' + '.join(TERMS)}"
    return np.sum(aareg(formula, data | {"start": data["day"] - 1}, nmin=1).coefficient, axis=0)


def timed(fit, path, repeats):
    diary, answers = pl.read_ipc(path), []
    return seconds(lambda: answers.append(fit(diary)), repeats), answers[0]


def in_python(fit, path, repeats):
    (time, answer), peak = alone(timed, fit, path, repeats)
    return time, peak, answer


def in_r(peer, path):
    if shutil.which("Rscript") is None:
        return None
    table, result = path.with_suffix(".csv"), path.with_suffix(".txt")
    pl.read_ipc(path).write_csv(table)
    run = subprocess.run(
        ["Rscript", Path(__file__).with_name("aalen.R"), peer, table, result],
        capture_output=True,
        text=True,
    )
    if run.returncode == 3:
        return None
    if run.returncode:
        raise SystemExit(run.stderr)
    time, peak, *answer = map(float, result.read_text().split())
    return time, peak, np.array(answer)


def compare(title, ours, peers):
    """A peer is (name, result, the largest relative difference that counts as agreement)."""
    rows = [["polars_recur", "", ours[0], "", round(ours[1])]]
    for name, result, tolerance in peers:
        if result is None:
            rows.append([name, "not installed", "", "", ""])
            continue
        difference = float(np.abs(result[2] - ours[2]).max() / np.abs(ours[2]).max())
        if not difference <= tolerance:
            raise SystemExit(f"{name} differs from us by {difference:.2g}, so no time is reported")
        rows.append([name, difference, result[0], result[0] / ours[0], round(result[1])])
    show(title, ["fit", "difference", "seconds", "times ours", "peak MB"], rows)


def history_and_diagnostics(diary):
    history = panel(diary).rate("y", recent=30, decay=0.01)
    formula = f"{FORMULA.replace(' + othchld', '')} + dynamic(y_rate)"
    rows = []
    for name in ("additive", "logistic"):
        fit = getattr(history, name)
        plain, fits = seconds(lambda fit=fit: fit(formula)), [fit(formula) for _ in range(6)]
        checks = seconds(lambda fits=fits: fits.pop().test_fit())
        rows.append([name, plain, checks, checks / plain])
    show("One rate and 13 terms", ["model", "fit, seconds", "diagnostics, seconds", "ratio"], rows)


def main(folder, slow):
    has_survival = importlib.util.find_spec("survival") is not None
    small, large, diary = folder / "small.arrow", folder / "large.arrow", onsets()
    diary.write_ipc(small)
    peers = [
        ("PyPI survival", in_python(pypi_survival, small, 1) if has_survival else None, 1e-8),
        # timereg breaks tied times at random, so it agrees only roughly.
        ("R timereg", in_r("timereg", small), 0.3),
        *([("R aareg", in_r("aareg", small), 1e-8)] if slow else []),
    ]
    compare(f"Additive model, {len(diary):,} rows", in_python(additive, small, 21), peers)
    glm = [("R glm.fit, day by day", in_r("glm", small), 1e-4)]
    compare("Logistic model, the same rows", in_python(logistic, small, 7), glm)
    history_and_diagnostics(diary)

    diary = onsets(9260)
    diary.write_ipc(large)
    peak, x = in_python(additive, large, 1)[1], diary.select(1.0, *TERMS).to_numpy(order="c")
    # In turns, so that a change in the machine's speed touches both.
    rounds = [(seconds(lambda: additive(diary), 3), seconds(lambda: x.T @ x, 3)) for _ in range(7)]
    ours, limit = np.median(rounds, axis=0)
    show(
        f"Additive model, {len(diary):,} rows",
        ["seconds", "one X'X, seconds", "ratio", "peak MB"],
        [[ours, limit, ours / limit, round(peak)]],
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--slow", action="store_true")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name), parser.parse_args().slow)
