"""Why a GEE may be no ordinary result."""

from collections.abc import Collection

from polars_recur.engine.recipe import ROWS
from polars_recur.errors import listing, plural
from polars_recur.models.fit import FEW_UNITS
from polars_recur.models.gee.cases import Carried
from polars_recur.models.gee.covariance import UNITS_A_SCORE, GeeCovariance
from polars_recur.models.gee.model import GeeModel
from polars_recur.options import option
from polars_recur.solvers.arrays import Floats
from polars_recur.solvers.gee.equations import GeeSolution
from polars_recur.verbs.lineage import Lineage

_INDEPENDENCE = option("corr", "independence")
_JACKKNIFE = option("se", "jackknife")
_EFFECTIVE_UNITS = 30
_UNITS_BEHIND_A_TERM = 12
_SUBJECTS_A_TIME = 15
_UNITS_A_TESTED_TERM = 30
_UNITS_FOR_WEIGHTS = 200


def feedback_cautions(
    ancestry: Lineage, outcome: Collection[str], used: Collection[str], augment: str | None
) -> list[str]:
    """`used` are the covariates and whatever else chooses or shifts the rows.

    A working correlation ties each residual to the subject's later rows. If those rows respond to
    it, the equations no longer have mean zero (Pepe and Anderson, 1994).
    """
    if not (echoes := ancestry.from_past_of(outcome, [*used, ROWS])):
        return []
    fault = f"{listing(echoes)} depends on earlier outcomes, which biases the estimates "
    if augment is not None:
        return [
            fault
            + "of an augmented fit; leave "
            + option("augment")
            + " out, and use "
            + _INDEPENDENCE
        ]
    return [
        fault
        + "under a working correlation; use "
        + _INDEPENDENCE
        + ", whose robust standard errors stay valid"
    ]


def carried_cautions(carried: Carried, time: str, augment: str | None) -> list[str]:
    last_resort = "use " + _INDEPENDENCE
    if augment is not None:
        last_resort += " without " + option("augment")
    return [
        f"`{name}` changes within subjects, and its last value was carried forward to "
        f"{plural(n, 'planned visit')}, which can bias a weighted fit; if it is computed from "
        f"time, compute it in the formula, as in I({time} ** 2); otherwise give its values on rows "
        "with a null outcome (`grid` adds such rows), or " + last_resort
        for name, n in sorted(carried.n_values.items())
        if n and carried.n_changes[name]
    ]


def warnings_of(
    model: GeeModel, solution: GeeSolution, covariance: GeeCovariance, to_terms: Floats
) -> list[str]:
    """The cautions that a user must not miss, so that the fit warns of them."""
    cautions, tally, unit = list(model.cautions), model.study.tally, model.unit
    if not solution.converged:
        cautions.append(
            f"the fit did not converge in {plural(solution.iterations, 'iteration')}, so these are "
            "not estimates; raise " + option("max_iterations") + ", or use " + _INDEPENDENCE
        )
    if model.corr != "independence" and tally.n_rows == tally.n_subjects:
        cautions.append(
            "no subject has two visits, so the correlation cannot be estimated and is set to 0; "
            "check " + option("id") + ", or use " + _INDEPENDENCE
        )
    if is_one_cluster(model):
        cautions.append(
            f"`{model.study.keys.cluster}` has one value, so there are no robust standard errors; "
            "check " + option("cluster")
        )
    elif (
        not _outnumbered(model, covariance) and (flat := covariance.without_spread(to_terms)).any()
    ):
        cautions.append(
            f"the robust standard error of {model.named(flat)} is too small, because the term "
            f"rests on one {unit} or on {unit}s that do not differ; merge levels or use fewer terms"
        )
    return cautions


def sample_cautions(model: GeeModel, covariance: GeeCovariance, to_terms: Floats) -> list[str]:
    """Where the sample is too small for the variance. The fit itself says when units are few."""
    cautions, n_units = list[str](), covariance.n_units
    if _outnumbered(model, covariance):
        cautions.append(
            f"{n_units} clusters are too few for {len(covariance.bread)} terms: at most "
            f"{n_units - 1} can be tested together, and the robust standard error of a term that "
            "rests on one cluster is too small; use " + _JACKKNIFE
        )
    effective = covariance.effective_units
    if model.unit == "cluster" and n_units >= FEW_UNITS and effective < _EFFECTIVE_UNITS:
        cautions.append(
            f"the {n_units:,} clusters differ so much in size that they are worth {effective:.0f} "
            "equal ones, so robust standard errors tend to be too small; use "
            + _JACKKNIFE
            + ", though "
            "even its tests of several terms together reject too often"
        )
    elif model.unit == "cluster" and n_units >= FEW_UNITS:
        behind = covariance.units_behind(to_terms)
        thin = (behind < _UNITS_BEHIND_A_TERM) & [bool(c.parts) for c in model.study.coding.columns]
        if thin.any():
            fewest = plural(round(behind[thin].min()), "cluster")
            cautions.append(
                f"{model.named(thin)} rests on as few as {fewest} of the {n_units:,}, so its "
                "robust standard error tends to be too small; "
                + _JACKKNIFE
                + " helps, but not fully"
            )
    n_times = len(covariance.at.correlation.alpha) if model.corr == "unstructured" else 0
    n_subjects = model.study.tally.n_subjects
    if n_times > 2 and n_subjects < _SUBJECTS_A_TIME * n_times:
        cautions.append(
            f"{plural(n_subjects, 'subject')} are few for an unstructured correlation of "
            f"{n_times} times, so even the jackknife's standard errors tend to be too small; use "
            + option("corr", "ar1")
        )
    term, names = max(model.study.coding.groups.items(), key=lambda group: len(group[1]))
    if len(names) > 1 and FEW_UNITS <= n_units < _UNITS_A_TESTED_TERM * len(names):
        cautions.append(
            f"with {plural(n_units, model.unit)}, the robust test of the {len(names)} terms of "
            f"`{term}` together rejects too often; use `wald` with " + _JACKKNIFE
        )
    return cautions


def sample_notes(model: GeeModel) -> list[str]:
    """What is worth knowing of an ordinary result."""
    notes, n_units = list[str](), model.study.tally.n_units
    if n_units < FEW_UNITS:
        return []
    if model.ipw is not None and n_units < _UNITS_FOR_WEIGHTS:
        notes.append(
            f"With weights and under {_UNITS_FOR_WEIGHTS} {model.unit}s, robust standard errors "
            "are a few percent too small; " + _JACKKNIFE + " is nearer."
        )
    most = n_units // _UNITS_A_TESTED_TERM
    if len(model.study.coding.names) - 1 > most:
        notes.append(f"To test more than {plural(most, 'term')} together, use " + _JACKKNIFE + ".")
    return notes


def is_one_cluster(model: GeeModel) -> bool:
    return model.unit == "cluster" and model.study.tally.n_units == 1


def _outnumbered(model: GeeModel, covariance: GeeCovariance) -> bool:
    """Whether the clusters' scores, which add up to 0, lack directions by their number alone."""
    n_lacking = len(covariance.bread) - (covariance.n_units - 1)
    is_few = model.unit == "cluster" and covariance.n_units > 1 and n_lacking > 0
    return is_few and covariance.flat_directions().shape[1] <= n_lacking


def errors_fact(model: GeeModel, covariance: GeeCovariance) -> str:
    if model.study.selection.weights is None:
        return "robust"
    if model.augmentation is not None:
        return "robust, corrected for the estimated outcome model"
    if covariance.corrected:
        return "robust, corrected for the estimated weights"
    if model.ipw is None:
        reason = "they are not straight from this panel's `ipw`"
    elif model.ipw.model == "additive":
        reason = "the dropout model is additive"
    elif n_scores := covariance.n_weight_scores:
        reason = f"their {n_scores:,} parameters need {UNITS_A_SCORE} {model.unit}s each"
    else:
        reason = "they are truncated" if model.ipw.truncate else "nothing was estimated"
    return f"robust, with the weights taken as known ({reason})"
