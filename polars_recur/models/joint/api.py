"""The function that users call."""

from typing import Any, Literal, TypeAlias, cast, get_args

from polars_recur.docstrings import documented
from polars_recur.engine.keys import Id, id_columns
from polars_recur.engine.workers.graph import check_client
from polars_recur.errors import check_choice, check_whole
from polars_recur.io.inputs import Table
from polars_recur.io.scratch import discarding_on_failure
from polars_recur.models.joint.estimable import check_estimable
from polars_recur.models.joint.events import Absent, summarise
from polars_recur.models.joint.result import CountLaw, JointFit
from polars_recur.models.joint.rows import JointColumns
from polars_recur.models.origin import recorded

JointErrors: TypeAlias = Literal["observed", "expected", "sandwich", "model", "robust", "jackknife"]


class _Unstated(str):
    """A default that can be told from the same word given by the user."""


_UNSTATED = cast(JointErrors, _Unstated("observed"))


@recorded
@documented
def joint(
    frame: Table,
    *,
    severity: str,
    group: str | None = None,
    id: Id = "id",
    time: str = "time",
    cluster: str | None = None,
    counts: CountLaw = "poisson",
    absent: Absent | None = None,
    se: JointErrors = _UNSTATED,
    max_iterations: int = 100,
    block_rows: int | None = None,
    client: Any = None,
) -> JointFit:
    """Fit the number of events and their severity together, in each group at each occasion.

    Events in a group at an occasion have a mean severity `mu`, and occur at the rate `exp(delta +
    gamma × mu)`.

    Parameters
    ----------
    frame
        A table with a row per event. An occasion without events is one row with a null severity.
    severity
        The column of severities.
    group
        The column of groups, such as the arms of a trial.
    time
        The column that names the occasion.
    counts
        `"negative_binomial"` allows more variation than Poisson.
    absent
        What it means that a subject has no row at an occasion: `"zero"` events, or `"unobserved"`.
    se
        The `"observed"` or `"expected"` information, or a `"sandwich"` that holds under any
        dependence within units and is the default with a `cluster`. `"model"` and `"robust"` are
        other names for the first and the last, and `"jackknife"` suits few units.

    Returns
    -------
    JointFit
        It has `means()` and `test_profiles()`.

    References
    ----------
    Iosif and Sampson (2014).

    Examples
    --------
    >>> events = pr.simulate.severities(100)
    >>> fit = pr.joint(events, severity="severity", group="group")
    >>> fit.tidy()["term"].to_list()[:7]
    ['delta', 'gamma', 'sigma2', 'rho', 'rho_star', 'mu[a,1]', 'mu[a,2]']
    """
    check_choice("counts", counts, get_args(CountLaw))
    check_choice("absent", absent, [*get_args(Absent), None])
    check_choice("se", se, get_args(JointErrors))
    check_whole("max_iterations", max_iterations, least=1)
    check_client(client)
    if block_rows is not None:
        check_whole("block_rows", block_rows, least=1)
    columns = JointColumns(severity, id_columns(id), time, group, cluster)
    with discarding_on_failure():
        events = summarise(frame, columns, absent, block_rows, client)
    check_estimable(events)
    return JointFit(events, counts, None if se is _UNSTATED else se, max_iterations)
