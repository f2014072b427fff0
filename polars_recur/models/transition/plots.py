"""The charts of a transition fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Protocol

import polars as pl

from polars_recur.models.fit import of_terms
from polars_recur.models.transition.eta import ETAS
from polars_recur.models.transition.prepare import Prepared

if TYPE_CHECKING:
    from polars_recur.charts.canvas import Chart


class FittedTransitions(Protocol):
    converged: bool

    def tidy(self, *, level: float = ...) -> pl.DataFrame: ...

    def sensitivity(
        self, eta: Iterable[float], *, signs: Mapping[str, float] | None, level: float
    ) -> pl.DataFrame: ...


class TransitionPlots:
    """Altair charts of a transition fit."""

    def __init__(
        self, fit: FittedTransitions, prepared: Prepared, shares: Callable[[], pl.DataFrame]
    ) -> None:
        self._fit, self._prepared, self._shares = fit, prepared, shares

    def estimates(self, terms: str | Sequence[str] | None = None, *, level: float = 0.95) -> Chart:
        """Each model's log odds ratios with their intervals. Intercepts are left out."""
        from polars_recur.charts.transition import by_model

        prepared = self._prepared
        table = self._fit.tidy(level=level).filter(pl.col("term") != "Intercept")
        table = of_terms(table, terms, {**prepared.missing.groups, **prepared.event.groups})
        return by_model(table, title=self._title(f"Estimates with {100 * level:g}% intervals"))

    def sensitivity(
        self,
        terms: str | Sequence[str] | None = None,
        *,
        eta: Iterable[float] = ETAS,
        signs: Mapping[str, float] | None = None,
        level: float = 0.95,
    ) -> Chart:
        """The event model's estimates, and the log-likelihood, as a fixed η varies."""
        from polars_recur.charts.transition import over_eta

        table = self._fit.sensitivity(eta, signs=signs, level=level).filter(model="event")
        scaled = ", ".join(f"{move} × {sign:g}" for move, sign in (signs or {}).items())
        return over_eta(
            of_terms(table, terms, self._prepared.event.groups),
            title=f"Event model at each fixed η, with {100 * level:g}% intervals",
            axis=f"Fixed η ({scaled})" if scaled else "Fixed η",
        )

    def posterior(self) -> Chart:
        """The share with an event at each time: observed, expected when unobserved, and overall."""
        from polars_recur.charts.transition import shares

        return shares(
            self._shares(),
            title=self._title("Events at observed and unobserved visits"),
            time=self._prepared.keys.time,
            axis=f"Share with {self._prepared.options.outcome}",
        )

    def _title(self, title: str) -> str:
        return title if self._fit.converged else f"{title} (the fit did not converge)"
