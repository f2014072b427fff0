"""Mean counts, rates while alive and comparisons: with death, by cluster, on either table."""

import math
from datetime import date

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal
from scipy import stats

import polars_recur as pr
from tests.by_hand.death import curve
from tests.data import real, reference

pytestmark = pytest.mark.filterwarnings(
    "ignore:few subjects remain at risk", "ignore:with .* fewer than"
)
ERRORS = pytest.mark.parametrize("se", ["robust", "jackknife"])


def bladder():
    pace, status = 1 + pl.col("id").sqrt() / 1e4, pl.col("status")
    rows = real("survival", "bladder1").filter(
        pl.col("stop") > pl.col("start"), pl.col("treatment") != "pyridoxine"
    )
    return rows.with_columns(pl.col("start", "stop") * pace, y=status == 1, died=status >= 2)


@pytest.fixture(scope="module")
def days():
    """Tied times, gaps, late entry, weights, and both arms in every site."""
    rng = np.random.default_rng(5)
    rows = []
    for subject in range(70):
        first, last, dies = rng.integers(1, 4), rng.integers(8, 30), rng.random() < 0.5
        for time in range(first, last + 1):
            if time == last or rng.random() < 0.9:
                weight = 1 + (subject + time // 10) % 3 / 2
                rows.append((subject, time, rng.poisson(0.2), dies and time == last, weight))
    table = pl.DataFrame(rows, ["id", "time", "y", "died", "w"], orient="row")
    return table.with_columns(
        unit=pl.col("id").mod(23).clip(0, 8),
        arm=pl.col("id") % 2,
        start=pl.col("time") - 1,
        stop="time",
    )


@pytest.fixture(
    params=[("panel", None), ("panel", 150), ("intervals", 150), ("lazy", 100)], ids=str
)
def table(days, request):
    kind, block_rows = request.param
    rows, options = days.sample(fraction=1, shuffle=True, seed=1), {"block_rows": block_rows}
    if kind == "intervals":
        return pr.Intervals(days, cluster="unit", **options)
    return pr.Panel(rows.lazy() if kind == "lazy" else rows, cluster="unit", **options)


def error_of(scores, se):
    return math.hypot(*scores) * math.sqrt(8 / 9 if se == "jackknife" else 1)


def test_the_mean_count_with_death_equals_mets():
    ours = pr.Intervals(bladder()).mean_count("y", by="treatment", terminal="died")
    for arm in ("placebo", "thiotepa"):
        at_events = ours.filter(pl.col("events") > 0, stratum=arm)
        for name, expected in reference("death")[arm].items():
            assert at_events[name].to_list() == pytest.approx(expected, rel=1e-9), (arm, name)


def test_the_time_alive_equals_survfit():
    ours = pr.Intervals(bladder()).while_alive("y", by="treatment", terminal="died", at=36)
    assert ours["time_alive"].to_list() == pytest.approx(reference("death")["time_alive"], rel=1e-9)


@pytest.mark.parametrize("block_rows", [None, 30])
def test_the_mean_count_by_centre_equals_survfit(block_rows):
    options = {"start": "tstart", "stop": "tstop", "cluster": "center", "block_rows": block_rows}
    ours = real("survival", "cgd").recur.mean_count("status", **options)
    for name, expected in reference("death")["by_centre"].items():
        assert ours[name].to_list() == pytest.approx(expected, rel=1e-9), name


@ERRORS
def test_the_mean_count_equals_a_loop(days, table, se):
    ours = table.mean_count("y", terminal="died", weights="w", se=se)
    for row in ours.gather_every(5).rows(named=True):
        mean, _, scores, _ = curve(days.to_dicts(), row["time"], se == "jackknife")
        error = error_of(scores.values(), se)
        quantile = stats.t.ppf(0.975, 8 if se == "jackknife" else np.inf)
        expected = [mean, error, mean * math.exp(quantile * error / mean)]
        assert [row["mean_count"], row["std_error"], row["conf_high"]] == pytest.approx(expected)


@ERRORS
def test_rates_while_alive_and_their_comparison_equal_a_loop(days, table, se):
    options = {"by": "arm", "at": 20, "terminal": "died", "weights": "w", "se": se}
    arms = [curve(days.filter(arm=arm).to_dicts(), 20, se == "jackknife") for arm in (0, 1)]
    mean, area = (np.array([arm[k] for arm in arms]) for k in (0, 1))
    of_mean, of_area = (np.array([[arm[k][u] for u in range(9)] for arm in arms]) for k in (2, 3))
    of_log_mean = of_mean / mean[:, None]
    rate, of_log_rate = mean / area, of_log_mean - of_area / area[:, None]
    ours = table.while_alive("y", **options)
    assert ours["rate"].to_list() == pytest.approx(rate)
    errors = rate * [error_of(scores, se) for scores in of_log_rate]
    assert ours["std_error"].to_list() == pytest.approx(errors)

    compared = table.compare_groups("y", **options)
    for measure, estimate, scores in [
        ("mean count difference", mean[1] - mean[0], of_mean),
        ("mean count ratio", mean[1] / mean[0], of_log_mean),
        ("while-alive rate ratio", rate[1] / rate[0], of_log_rate),
        ("time alive difference", area[1] - area[0], of_area),
    ]:
        found = compared.filter(measure=measure).select("estimate", "std_error").row(0)
        assert found == pytest.approx((estimate, error_of(scores[1] - scores[0], se))), measure


def test_without_death_the_whole_curve_test_is_the_log_rank_score(days):
    score, of_subject = 0.0, np.zeros(70)
    for today in days.filter(pl.col("time") <= 20).partition_by("time"):
        arm, y, id = (today[name].to_numpy() for name in ("arm", "y", "id"))
        score += (arm - arm.mean()) @ y
        of_subject[id] += (arm - arm.mean()) * (y - [y[arm == each].mean() for each in arm])
    ours = days.recur.compare_groups("y", by="arm", at=20).filter(measure="whole curve")
    assert ours["statistic"].item() == pytest.approx(score / math.hypot(*of_subject))


@ERRORS
@pytest.mark.parametrize("period", [None, 10])
def test_rates_by_cluster_equal_a_loop(days, table, se, period):
    ours = table.rates("y", by="arm", period=period, units_per_year=12, se=se)
    cells = days.group_by("arm", pl.col("start") // (period or 99), "unit").agg(
        pl.sum("y"), pl.len()
    )
    for row, cell in zip(
        ours.rows(named=True), cells.sort("arm", "start").partition_by("arm", "start"), strict=True
    ):
        events, years, n = cell["y"].to_numpy(), cell["len"].to_numpy() / 12, len(cell)
        rate = events.sum() / years.sum()
        variance = (((events - rate * years) / years.sum()) ** 2).sum()
        if se == "jackknife":
            left_out = (events.sum() - events) / (years.sum() - years)
            variance = ((left_out - rate) ** 2).sum() * (n - 1) / n
        assert (row["rate"], row["std_error"] ** 2) == pytest.approx((rate, variance))


@ERRORS
def test_a_lorelogram_by_cluster_equals_a_loop(days, se):
    diary = days.with_columns(pl.col("y") > 0)
    ours = pr.Panel(diary, cluster="unit", block_rows=200).lorelogram("y", max_lag=1, se=se)
    cells = np.zeros((9, 2, 2))
    for unit, now, then in diary.recur.lag("y").drop_nulls()["unit", "y", "y_lag1"].rows():
        cells[unit, int(now), int(then)] += 1
    signs, whole = np.array([[1, -1], [-1, 1]]), cells.sum(0)
    change = cells / whole if se == "robust" else np.log(whole / (whole - cells))
    assert ours["std_error"].item() == pytest.approx(error_of((change * signs).sum((1, 2)), se))


def test_splitting_intervals_changes_nothing():
    rows, middle = bladder(), (pl.col("start") + pl.col("stop")) / 2
    halves = [rows.with_columns(stop=middle, y=False, died=False), rows.with_columns(start=middle)]
    for use in (
        lambda table: table.mean_count("y", by="treatment", terminal="died"),
        lambda table: table.while_alive("y", terminal="died", at=[12, 36]),
        lambda table: table.compare_groups("y", by="treatment", terminal="died"),
        lambda table: table.rates("y", period=7.5, units_per_year=12),
    ):
        assert_frame_equal(use(pr.Intervals(pl.concat(halves))), use(pr.Intervals(rows)))


@pytest.mark.parametrize("period", [None, "1mo", "2w"])
def test_dated_intervals_and_a_dated_panel_have_the_same_rates(days, period):
    dated = days.with_columns(
        (date(2024, 1, 20) + pl.duration(days=name)).alias(name)
        for name in ("time", "start", "stop")
    )
    assert_frame_equal(
        pr.Intervals(dated).rates("y", period=period), pr.Panel(dated).rates("y", period=period)
    )


def test_a_death_on_a_day_with_no_diary_counts():
    table = pl.DataFrame(
        {
            "id": [1, 1, 2, 2, 2],
            "time": [1, 2, 1, 2, 3],
            "y": [0, None, 0, 0, 1],
            "died": [0, 1, 0, 0, 0],
        }
    )
    assert table.recur.mean_count("y", terminal="died")["mean_count"].to_list() == [0, 0, 0.5]


def test_cautions(days):
    with pytest.warns(pr.RecurWarning, match="with 35 subjects, fewer than 40"):
        days.filter(pl.col("time") < 9).recur.mean_count("y", by="arm")
    with pytest.warns(pr.RecurWarning, match="few subjects remain at risk .* at `time` 2"):
        days.recur.mean_count("y")
    with pytest.warns(pr.RecurWarning, match='with 9 clusters.*se="jackknife"'):
        days.recur.rates("y", units_per_year=12, cluster="unit")


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda t: t.while_alive("y", terminal="died", at=99), "within follow-up.* to 29; got 99"),
        (lambda t: t.while_alive("y", terminal="died", at=date(2024, 1, 1)), "a time like"),
        (lambda t: t.while_alive("y", terminal="y", at=9), "another column"),
        (lambda t: t.with_columns(d=pl.col("y") > 0).mean_count("y", terminal="d"), "may follow"),
        (lambda t: t.compare_groups("y", by="id"), "from 2 to 20 groups"),
        (lambda t: t.compare_groups("y", by="arm", reference=5), "its levels are 0, 1"),
    ],
)
def test_refusals(days, use, message):
    with pytest.raises(pr.RecurError, match=message):
        use(pr.Panel(days))
