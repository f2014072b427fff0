"""From series to the table of alerts."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

import numpy as np
import polars as pl

from polars_recur.errors import DataError, RecurError, plural
from polars_recur.models.counts import cautions
from polars_recur.models.counts.delays import Delays
from polars_recur.models.counts.outline import Outline
from polars_recur.models.counts.rules import AlertRules
from polars_recur.models.counts.series import SeriesBatch, for_each_batch, joined, tidy
from polars_recur.options import option
from polars_recur.solvers.arrays import Bools, Floats, Ints
from polars_recur.solvers.counts import farrington, seasonal
from polars_recur.solvers.counts.discoveries import discovery_threshold
from polars_recur.solvers.counts.following import WARM_UP
from polars_recur.solvers.counts.forecasts import Forecasts
from polars_recur.solvers.counts.seasons import Seasons

COLUMNS = ["time", "observed", "expected", "upper", "p_value", "alert", "status"]


def alert_table(outline: Outline, rules: AlertRules, start: int) -> tuple[pl.DataFrame, list[str]]:
    """The rows from the step `start`, and the cautions that go with them."""
    detector = (_Seasonal if rules.method == "seasonal" else _Farrington)(outline, rules, start)
    first = detector.first
    observed, expected, upper, p_value = detector.run()
    upper = np.maximum(upper, rules.min_cases - 1)
    alert = observed > upper
    before = np.concatenate([np.zeros_like(alert[:1]), alert[:-1]])
    arrays = (observed, expected, upper, p_value, alert, before)
    columns = {name: a[start - first :] for name, a in zip(COLUMNS[1:], arrays, strict=True)}
    status = pl.when("status").then(pl.lit("ongoing")).otherwise(pl.lit("new"))
    table = tidy(outline, start, columns).with_columns(
        pl.nth(len(outline.table.keys.by) + 1).cast(pl.Int64),
        status=pl.when("alert").then(status),
    )
    return table, detector.cautions(expected, alert)


class _Detector(ABC):
    def __init__(self, outline: Outline, rules: AlertRules, start: int) -> None:
        self.outline, self.rules, self.start = outline, rules, start
        self.first = max(start - 1, 0)  # the step before says whether an alert is new
        calendar = outline.table.calendar
        self.delays: Delays | None = None
        if rules.steps_per_year is not None and calendar.dated:
            raise RecurError("the times are dates, so leave out " + option("steps_per_year"))
        self.per_year = rules.steps_per_year or calendar.per_year
        self.needed = WARM_UP
        self._late: list[Bools] = []

    def exposure(self, batch: SeriesBatch) -> Floats:
        exposure = np.ones(batch.counts.shape)
        if batch.population is not None:
            unknown = np.isnan(batch.population)
            if (batch.counts[batch.population == 0] > 0).any():
                raise DataError(
                    f"there are cases where `{self.outline.table.keys.population}` is 0; correct "
                    "it, or drop the cases of a step that is not to be watched"
                )
            exposure = np.where(unknown, 1, batch.population)
        if self.rules.from_first_row:
            exposure *= np.arange(len(exposure))[:, None] >= batch.first_row
        return exposure

    @abstractmethod
    def run(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The observed and expected counts, the limit and the p-value, from the step `first`."""

    @abstractmethod
    def judge(self, batch: SeriesBatch) -> Floats:
        """[arrays, steps, series], which `batches` puts after the counts."""

    def batches(self) -> Iterator[Floats]:
        def work(batch: SeriesBatch) -> tuple[Floats, Bools]:
            counts, row = batch.counts, batch.first_row
            after = len(counts) - row
            late = (row >= 2 * WARM_UP) & (after >= WARM_UP) & (not self.rules.from_first_row)
            late[late] = np.count_nonzero(counts[:, late], axis=0) == after[late]
            return np.concatenate([counts[None, self.first :], self.judge(batch)]), late

        for found, late in for_each_batch(self.outline, self.delays, work):
            self._late.append(late)
            yield found

    def cautions(self, expected: Floats, alert: Bools) -> list[str]:
        outline = self.outline
        found = [*outline.cautions, *(self.delays.cautions if self.delays else [])]
        if expected.size and np.isnan(expected).all():
            unit = outline.table.calendar.unit
            found.append(cautions.about_short_history(outline.n_steps, self.needed, unit))
        elif self.start < WARM_UP < outline.n_steps:
            steps = outline.steps(outline.totals["tick"].to_numpy())
            totals = np.bincount(steps, outline.totals["n"].to_numpy(), outline.n_steps).astype(
                float
            )
            found += cautions.about_early_peak(totals, WARM_UP, outline.table.calendar.unit)
        if self._late and outline.table.keys.by:
            late = outline.series.filter(np.concatenate(self._late) & alert.any(axis=0))
            labels = [", ".join(map(str, row)) for row in late.head(3).rows()]
            found += cautions.about_late_series(labels, late.height)
        return found


class _Seasonal(_Detector):
    def run(self) -> tuple[Floats, Floats, Floats, Floats]:
        outline, rules = self.outline, self.rules
        self._coverage = outline.coverage()
        if outline.table.keys.reported is not None and outline.n_steps:
            self.delays = Delays.of(outline, rules.max_delay, None)
            self._coverage[-1] = 1  # the delays allow for the days to come
        ticks = [outline.table.calendar.tick("holidays", day) for day in rules.holidays]
        holiday = np.isin(np.arange(outline.n_steps), outline.steps(np.array(ticks, np.int64)))
        self._seasons = Seasons(self.per_year, holiday if ticks else None)
        observed, p_value, *rest = joined(self.batches(), 6, outline.n_steps - self.first)
        forecasts, rate = Forecasts(*rest), np.full((len(observed), 1), rules.false_alarm_rate)
        if rules.false_discovery_rate is not None:
            rate = discovery_threshold(p_value, rules.false_discovery_rate)
        return observed, forecasts.expected, forecasts.upper(rate), p_value

    def judge(self, batch: SeriesBatch) -> Floats:
        exposure, noise = self.exposure(batch) * self._coverage[:, None], None
        if self.delays is not None and batch.triangle is not None:
            known, noise = self.delays.ladder.completeness(batch.triangle), np.zeros_like(exposure)
            recent = slice(len(exposure) - len(known.share), None)
            exposure[recent] *= known.share
            noise[recent] = np.minimum(known.noise, 4)

        def judged(first: int, stop: int | None, series: slice | Bools) -> Floats:
            counts = batch.counts[:stop, series]
            forecasts = seasonal.forecast(
                counts,
                self._seasons,
                exposure=exposure[:stop, series],
                noise=None if noise is None else noise[:stop, series],
                first=first,
                years=self.rules.years,
            )
            return np.array([forecasts.p_value(counts[first:] * 1.0), *vars(forecasts).values()])

        start, rules = self.start, self.rules
        apart = self.first < start < len(exposure) and seasonal.is_refit(self._seasons, start)
        if not apart or rules.false_discovery_rate is not None:
            return judged(self.first, None, slice(None))
        # The step before would cost a second fit, and matters only where there is an alert.
        found = judged(start, None, slice(None))
        before = np.full_like(found[:, :1], np.nan)
        if (alert := found[0, 0] <= rules.false_alarm_rate).any():
            before[:, :, alert] = judged(self.first, start, alert)
        return np.concatenate([before, found], axis=1)


class _Farrington(_Detector):
    def run(self) -> tuple[Floats, Floats, Floats, Floats]:
        outline, rules = self.outline, self.rules
        self._control = control = rules.farrington()
        if round(self.per_year) < 2 * control.w + control.noPeriods:
            raise RecurError(
                f"a year of {plural(round(self.per_year), 'step')} cannot hold w={control.w} and "
                f"noPeriods={control.noPeriods}; pass smaller ones in "
                + option("control", ...)
                + ', such as {"w": 1, "noPeriods": 1, "pastWeeksNotIncluded": 6} for months'
            )
        if control.pastWeeksNotIncluded + control.w + 2 > control.b * self.per_year:
            raise RecurError("`pastWeeksNotIncluded` leaves no past to fit; pass a smaller one")
        if rules.false_discovery_rate is not None:
            raise RecurError(
                option("false_discovery_rate") + " needs " + option("method", "seasonal")
            )
        self.needed = round(control.b * self.per_year) + control.w
        steps = range(self.first, outline.n_steps) if outline.n_steps + 2 > self.needed else ()
        self._references = [
            steps for steps in map(self._same_time, steps) if steps[-1] >= control.w
        ]
        observed, expected, upper, p_value = joined(self.batches(), 4, outline.n_steps - self.first)
        return observed, expected, upper, p_value

    def _same_time(self, step: int) -> Ints:
        """The step, and the one nearest its date in each earlier year."""
        calendar, back = self.outline.table.calendar, np.arange(self._control.b + 1)
        if calendar.stride.of != "day" or not self._control.epochAsDate:
            return step - back * round(self.per_year)
        day = calendar.starts(step + self.outline.first).astype("datetime64[D]")
        month = day.astype("datetime64[M]")
        earlier = (month - (12 * back).astype("timedelta64[M]")) + (day - month)
        return np.asarray(
            step + np.rint((earlier - day).astype(int) / calendar.stride.size), np.int64
        )

    def judge(self, batch: SeriesBatch) -> Floats:
        counts, exposure, control = batch.counts, self.exposure(batch), self._control
        found = np.full((3, len(counts) - self.first, counts.shape[1]), np.nan)
        least, span = control.limit54
        for references in self._references:
            now = int(references[0])
            row = found[:, now - self.first]
            row[:] = farrington.judge(
                counts, exposure, references, control, self.rules.false_alarm_rate
            )
            before = counts[max(now - span + 1, 0) : now].sum(axis=0, dtype=np.int64)
            row[1] = np.maximum(row[1], least - before - 1)
        return found
