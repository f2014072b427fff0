"""A joint model of frequency and severity in words."""

from collections.abc import Sequence

from polars_recur.charts.description import Coefficient, Description, Sample, Variable
from polars_recur.models.joint.events import EventTable
from polars_recur.models.presentation import method_of

_MEANINGS = {
    "delta": "Log rate at severity 0 (δ)",
    "gamma": "Log rate ratio per unit of mean severity (γ)",
    "sigma2": "Variance of severity (σ²)",
    "rho": "Correlation within an occasion (ρ)",
    "rho_star": "Correlation between occasions (ρ*)",
    "dispersion": "Dispersion of the counts",
}


def describe(
    events: EventTable, names: Sequence[str], kinds: Sequence[str], counts: str
) -> Description:
    totals, cluster = events.totals, events.columns.cluster
    sample = Sample(
        totals.n_subjects, events.n_rows, totals.units.total(), cluster, totals.n_events
    )
    shared = [name for name in names if name in _MEANINGS]
    variables = {name: Variable(name, _MEANINGS[name]) for name in shared}
    coefficients = [Coefficient(name, name, ((name, None),), "parameter") for name in shared]
    cells = tuple(events.labels())
    variables["mu"] = Variable("mu", events.columns.severity, "mean", cells)
    coefficients += [
        Coefficient(f"mu[{cell}]", "mu", (("mu", cell),), "parameter") for cell in cells
    ]
    absent = {"zero": "to have had no events", "unobserved": "as unobserved"}
    sentences = [
        "We fitted a joint model of the frequency and severity of events by maximum likelihood "
        f"(Iosif and Sampson, 2014). Counts were {counts}, with a log rate that was linear in the "
        "mean severity, and severities were normal and correlated within subjects.",
        f"A subject with no record at an occasion was taken {absent[events.absent]}."
        if events.absent and events.n_absent
        else None,
    ]
    robust = method_of((), ["robust"], sample.cluster).errors["robust"]
    observed = "Standard errors were from the observed information."
    method = method_of(
        sentences,
        kinds,
        sample.cluster,
        model=observed,
        observed=observed,
        expected="Standard errors were from the expected information.",
        sandwich=robust,
    )
    title = "Joint model of frequency and severity"
    outcome = events.columns.severity
    return Description(title, tuple(coefficients), sample, variables, outcome, method=method)
