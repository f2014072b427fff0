"""Blocks on real Dask worker processes, on loopback."""

import os
from functools import partial
from pathlib import Path

import pytest

import polars_recur as pr
from polars_recur.engine.workers.store import WorkerStore
from tests.engine.analyses import ANALYSES, BY_CLUSTER, FORMULA, TABLE
from tests.models.daily.shapes import assert_same

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.xdist_group("dask")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "silence_logs": 50}
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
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


def _process_id(_):
    return os.getpid()


def test_the_work_runs_on_the_workers(client):
    assert set(_panel(client)._recipe.blocks().each(_process_id)) <= set(
        client.run(os.getpid).values()
    )


def test_an_error_on_a_worker_arrives_as_it_is(client):
    with pytest.raises(pr.DataError, match="`x` must hold 0/1"):
        _panel(client).additive("x ~ a")


def _die_once(marker, function, item):
    try:
        Path(marker).touch(exist_ok=False)
    except FileExistsError:
        return function(item)
    os._exit(1)


@pytest.mark.parametrize("fatal_pass", [0, 2])
def test_a_worker_that_dies_in_the_middle_of_a_fit_changes_nothing(
    fatal_pass, client, tmp_path, monkeypatch
):
    each, passes = WorkerStore.sum, []

    def deadly(store, function):
        passes.append(function)
        fatal = len(passes) == fatal_pass + 1
        return each(store, partial(_die_once, tmp_path / "died", function) if fatal else function)

    monkeypatch.setattr(WorkerStore, "sum", deadly)
    client.wait_for_workers(2)
    fit = _panel(client).additive(FORMULA)
    assert (tmp_path / "died").exists()
    assert_same(fit.cumulative(), pr.Panel(TABLE).additive(FORMULA).cumulative())
    assert_same(fit.test_fit(3), pr.Panel(TABLE).additive(FORMULA).test_fit(3))


def test_anything_but_a_client_is_refused():
    with pytest.raises(pr.RecurError, match=r"must be a distributed\.Client"):
        pr.Panel(TABLE, client="localhost")
