"""Blocks on real Dask worker processes, on loopback."""

import gc
import os
from functools import partial
from pathlib import Path

import polars as pl
import pytest

import polars_recur as pr
from polars_recur.engine.workers import grouping, parcels, reading, shuffle
from polars_recur.engine.workers.graph import Graph
from tests.engine import likelihoods
from tests.engine.analyses import ANALYSES, BY_CLUSTER, FORMULA, TABLE
from tests.models.daily.shapes import assert_same

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with (
        distributed.LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


def _panel(client, source=TABLE):
    return pr.Panel(source, block_rows=len(TABLE) // 5, client=client)


@pytest.mark.parametrize("name", ANALYSES)
def test_workers_equal_one_block(name, client):
    assert_same(ANALYSES[name](_panel(client, TABLE.lazy())), ANALYSES[name](pr.Panel(TABLE)))


@pytest.mark.parametrize("name", BY_CLUSTER)
def test_a_cluster_may_be_spread_over_workers(name, client):
    spread = pr.Panel(TABLE.lazy(), cluster="site", block_rows=len(TABLE) // 5, client=client)
    assert_same(BY_CLUSTER[name](spread), BY_CLUSTER[name](pr.Panel(TABLE, cluster="site")))


@pytest.mark.filterwarnings("ignore::polars_recur.RecurWarning")
@pytest.mark.parametrize("name", ["transition", "interval", "joint"])
def test_likelihood_models_on_workers(name, client):
    table, analysis = likelihoods.ANALYSES[name]
    spread = analysis(table, block_rows=len(table) // 2 + 1, client=client)
    for found, whole in zip(spread, analysis(table), strict=True):
        assert_same(found, whole, 1e-6)


def _process_id(_):
    return os.getpid()


def test_the_work_runs_on_the_workers(client):
    assert set(_panel(client)._recipe.blocks().each(_process_id)) <= set(
        client.run(os.getpid).values()
    )


def test_an_error_on_a_worker_arrives_as_it_is(client):
    with pytest.raises(pr.DataError, match="`x` must hold 0/1"):
        _panel(client).additive("x ~ a")


def _files(folder, order):
    """Five files, which cut through subjects even when they are in order."""
    table = TABLE if order == "shuffled" else TABLE.sort("id", "time")
    for number, part in enumerate(table.iter_slices(len(table) // 5 + 1)):
        part.write_parquet(folder / f"{number}.parquet")
    return table


@pytest.mark.parametrize("order", ["shuffled", "by subject"])
def test_workers_read_parquet_themselves(order, client, tmp_path, monkeypatch):
    table, shuffles = _files(tmp_path, order), []
    monkeypatch.setattr(parcels.Packed, "of", _without_frames(parcels.Packed.of))
    monkeypatch.setattr(grouping, "regrouped", _noted(shuffles, grouping.regrouped))
    panel = pr.Panel(tmp_path, cluster="site", block_rows=len(TABLE) // 5, client=client)
    whole = pr.Panel(table, cluster="site")
    assert_same(panel.additive(FORMULA).cumulative(), whole.additive(FORMULA).cumulative())
    assert_same(_panel(client, tmp_path).rate("y").collect(), whole.rate("y").collect())
    assert ("y" in shuffles[-1]) == (order == "shuffled")


def _without_frames(pack):
    def checked(value):
        assert not (isinstance(value, tuple) and isinstance(value[0], pl.DataFrame))
        return pack(value)

    return checked


def _noted(columns, regrouped):
    def noting(frames, *options):
        columns.append(frames.first(pl.DataFrame.collect_schema).names())
        return regrouped(frames, *options)

    return noting


def test_files_that_only_the_client_sees(client, tmp_path, monkeypatch):
    table, stretches_of = _files(tmp_path, "shuffled"), reading.stretches_of

    def elsewhere(source, n_rows):
        stretches = stretches_of(source, n_rows)
        for stretch in stretches:
            monkeypatch.setitem(vars(stretch), "read", partial(_as_here, stretch.read()))
            vars(stretch.files[0]).update(path="/no/such/folder/rows.parquet")
        return stretches

    monkeypatch.setattr(reading, "stretches_of", elsewhere)
    assert_same(_panel(client, tmp_path).rate("y").collect(), table.recur.rate("y"))


def _as_here(frame):
    return frame


def _die_once(marker, function, *inputs):
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return function(*inputs)
    os._exit(1)


@pytest.mark.parametrize(
    ("phase", "nth"), [("fetch", 0), ("read", 0), ("shuffle", 0), ("sum", -2), ("add", -1)]
)
def test_a_worker_that_dies_in_any_phase_changes_nothing(phase, nth, client, tmp_path, monkeypatch):
    # Start whole, and with no earlier fit whose lost blocks the cluster would be making again.
    gc.collect()
    client.wait_for_workers(2, timeout=60)
    table, marker = _files(tmp_path, "shuffled"), tmp_path / "died"
    panel, step, labels = _panel(client, table if phase == "fetch" else tmp_path), Graph.step, []

    def deadly(graph, label, function):
        labels.append(label)
        is_fatal = label == phase and labels.count(label) - 1 == nth
        return step(graph, label, partial(_die_once, marker, function) if is_fatal else function)

    monkeypatch.setattr(Graph, "step", deadly)
    if nth < 0:  # counted from the end of a fit
        panel.additive(FORMULA)
        nth, labels = labels.count(phase) + nth, []
    if phase == "shuffle":
        monkeypatch.setattr(shuffle, "_pack", partial(_die_once, marker, shuffle._pack))
    fit, whole = panel.additive(FORMULA), pr.Panel(table).additive(FORMULA)
    assert marker.exists()
    assert_same(fit.cumulative(), whole.cumulative())
    assert_same(fit.test_fit(3), whole.test_fit(3))


def test_an_adaptive_cluster_grows_from_no_workers():
    options = {
        "processes": False,
        "protocol": "tcp",
        "host": "127.0.0.1",
        "scheduler_kwargs": {"dashboard": False},
        "dashboard_address": "127.0.0.1:0",
    }
    with (
        distributed.LocalCluster(n_workers=0, silence_logs=50, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms", wait_count=1000)
        assert_same(_panel(client).prevalence("y"), pr.Panel(TABLE).prevalence("y"))


def test_anything_but_a_client_is_refused():
    with pytest.raises(pr.RecurError, match=r"must be a distributed\.Client"):
        pr.Panel(TABLE, client="localhost")
