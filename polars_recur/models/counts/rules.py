"""The options of `alerts`, checked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any, Literal

from polars_recur.errors import RecurError, check_choice, check_number, check_whole, suggestion
from polars_recur.models.counts.calendar import Moment
from polars_recur.options import option
from polars_recur.solvers.counts.farrington import FarringtonControl


@dataclass(frozen=True)
class AlertRules:
    false_alarm_rate: float = 0.01
    min_cases: int = 1
    method: Literal["seasonal", "farrington"] = "seasonal"
    false_discovery_rate: float | None = None
    holidays: Iterable[Moment] = ()
    years: int = 5
    steps_per_year: float | None = None
    from_first_row: bool = False
    max_delay: int | None = None
    control: Mapping[str, Any] | None = None

    @staticmethod
    def of(options: Mapping[str, Any]) -> "AlertRules":
        known = [field.name for field in fields(AlertRules)]
        for name in options:
            if name not in known:
                raise RecurError(f"there is no option `{name}` here; {suggestion(name, known)}")
        return AlertRules(**options)

    def __post_init__(self) -> None:
        check_number("false_alarm_rate", self.false_alarm_rate, least=1e-9, most=0.25)
        check_whole("min_cases", self.min_cases, least=0)
        check_choice("method", self.method, ("seasonal", "farrington"))
        check_whole("years", self.years, least=1)
        check_choice("from_first_row", self.from_first_row, (False, True))
        if self.false_discovery_rate is not None:
            check_number("false_discovery_rate", self.false_discovery_rate, least=1e-6, most=0.25)
        if self.steps_per_year is not None:
            check_number("steps_per_year", self.steps_per_year, least=1, most=366)
        if isinstance(self.holidays, str) or not isinstance(self.holidays, Iterable):
            raise RecurError(option("holidays") + f" must be a list; got {self.holidays!r}")
        object.__setattr__(self, "holidays", tuple(self.holidays))
        if self.method == "farrington" and self.holidays:
            raise RecurError(option("holidays") + " needs " + option("method", "seasonal"))
        if self.method == "seasonal" and self.control is not None:
            raise RecurError(option("control") + " needs " + option("method", "farrington"))
        self.farrington()

    def farrington(self) -> FarringtonControl:
        known = [field.name for field in fields(FarringtonControl)]
        if not isinstance(self.control or {}, Mapping):
            raise RecurError(option("control") + ' must be a dict, such as {"b": 4}')
        for name in self.control or {}:
            if name not in known:
                hint = suggestion(str(name), known)
                if name == "alpha":
                    hint = "pass " + option("false_alarm_rate", ...)
                raise RecurError(option("control") + f" has no setting `{name}`; " + hint)
        settings: dict[str, Any] = {"b": self.years, **(self.control or {})}
        control = FarringtonControl(**settings)
        for name, least in (("b", 1), ("w", 0), ("noPeriods", 1), ("pastWeeksNotIncluded", 0)):
            check_whole(name, getattr(control, name), least=least)
        for name in ("reweight", "trend", "epochAsDate"):
            check_choice(name, getattr(control, name), (False, True))
        check_number("weightsThreshold", control.weightsThreshold, least=0.01)
        check_number("pThresholdTrend", control.pThresholdTrend, least=0, most=1)
        check_choice("thresholdMethod", control.thresholdMethod, ("nbPlugin", "muan", "delta"))
        check_choice("powertrans", control.powertrans, ("2/3", "1/2", "none"))
        if not isinstance(control.limit54, list | tuple) or len(control.limit54) != 2:
            raise RecurError("`limit54` must be a number of cases and of steps, such as (5, 4)")
        for value, least in zip(control.limit54, (0, 1), strict=True):
            check_whole("limit54", value, least=least)
        return control
