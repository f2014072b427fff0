"""The ratios of models whose coefficients are their logarithms."""

from __future__ import annotations

import polars as pl

from polars_recur.models.coefficients import IterativeFit


def ratios(tidy: pl.DataFrame, name: str) -> pl.DataFrame:
    """The exponentials of a tidy table's estimates and limits.

    Every row stays. That of an intercept is the odds, or the rate, where all other terms are 0.
    """
    labels = tidy.columns[: tidy.columns.index("estimate")]
    limits = pl.col("conf_low", "conf_high").exp()
    return tidy.select(*labels, pl.col("estimate").exp().alias(name), limits, "p_value")


class RatioFit(IterativeFit):
    """A fit whose coefficients can be logarithms of ratios."""

    def ratios(self, se: str | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The exponentials of the coefficients, whatever kind of ratio the model has.

        Parameters
        ----------
        se
            The kind of standard error, as in `tidy()`; by default the fit's own.
        level
            The confidence level.

        Returns
        -------
        DataFrame
            `term, ratio, conf_low, conf_high, p_value`, after `model` if there are several
            equations. An intercept has the odds, risk or rate where all other terms are 0.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial(2000, dropout="none")).logistic("y ~ treated")
        >>> fit.ratios()["ratio"].round(1).to_list()
        [0.7, 2.2]
        """
        return self._ratios("ratio", se, level)

    def _ratios(self, name: str, se: str | None, level: float) -> pl.DataFrame:
        """A model that has some ratios only under some options refuses the others here."""
        return ratios(self.tidy(self._errors[0] if se is None else se, level=level), name)


class OddsRatioFit(RatioFit):
    def odds_ratios(self, se: str | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The odds ratios. A GEE has them under the logit link.

        Parameters
        ----------
        se
            The kind of standard error, as in `tidy()`; by default the fit's own.
        level
            The confidence level.

        Returns
        -------
        DataFrame
            `term, odds_ratio, conf_low, conf_high, p_value`, after `model` if there are several
            equations. An intercept has the odds, risk or rate where all other terms are 0.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial(2000, dropout="none")).gee("y ~ treated")
        >>> fit.odds_ratios()["odds_ratio"].round(1).to_list()
        [0.7, 2.2]
        """
        return self._ratios("odds_ratio", se, level)


class RiskRatioFit(RatioFit):
    def risk_ratios(self, se: str | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The risk ratios, under the log link. For a state, such as being ill, prevalence ratios.

        Parameters
        ----------
        se
            The kind of standard error, as in `tidy()`; by default the fit's own.
        level
            The confidence level.

        Returns
        -------
        DataFrame
            `term, risk_ratio, conf_low, conf_high, p_value`, after `model` if there are several
            equations. An intercept has the odds, risk or rate where all other terms are 0.

        Examples
        --------
        >>> fit = pr.Panel(pr.simulate.trial(2000, dropout="none")).gee("y ~ treated", link="log")
        >>> fit.risk_ratios()["risk_ratio"].round(1).to_list()
        [0.4, 1.5]
        """
        return self._ratios("risk_ratio", se, level)


class RateRatioFit(RatioFit):
    def rate_ratios(self, se: str | None = None, *, level: float = 0.95) -> pl.DataFrame:
        """The rate ratios. A GEE has them for the Poisson family with the log link.

        Parameters
        ----------
        se
            The kind of standard error, as in `tidy()`; by default the fit's own.
        level
            The confidence level.

        Returns
        -------
        DataFrame
            `term, rate_ratio, conf_low, conf_high, p_value`, after `model` if there are several
            equations. An intercept has the odds, risk or rate where all other terms are 0.

        Examples
        --------
        >>> rows = pr.simulate.trial(2000, dropout="none")
        >>> fit = pr.Panel(rows).proportional("y ~ treated", ties="breslow")
        >>> fit.rate_ratios()["rate_ratio"].round(1).to_list()
        [1.5]
        """
        return self._ratios("rate_ratio", se, level)
