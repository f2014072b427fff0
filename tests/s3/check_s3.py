"""Parquet in a real S3-compatible store, which `make test-s3` starts on loopback."""

import os
import shutil

import distributed
import polars as pl
import pytest

import polars_recur as pr
from polars_recur.engine.workers import parcels
from tests.engine.analyses import FORMULA, TABLE
from tests.models.daily.shapes import assert_same
from tests.s3.server import BUCKET, HOST, KEY, SECRET, running

PATTERN = f"s3://{BUCKET}/diary/*.parquet"


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    weed = shutil.which(os.environ.get("WEED", "weed"))
    assert weed, "install SeaweedFS, and put `weed` on the path or name it in WEED"
    with (
        running(weed, tmp_path_factory.mktemp("s3")) as server,
        pytest.MonkeyPatch.context() as patch,
    ):
        for name, value in server.environment().items():
            patch.setenv(name, value)
        server.files().create_dir(BUCKET)
        for number, part in enumerate(TABLE.iter_slices(400)):
            server.put(f"diary/{number}.parquet", part)
        yield server


@pytest.fixture(scope="module")
def client(server):
    options = {"n_workers": 2, "threads_per_worker": 1, "host": HOST, "silence_logs": 50}
    with (
        distributed.LocalCluster(dashboard_address=None, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.fixture(params=["here", "on workers"])
def where(request, client):
    return {"block_rows": 300, "client": None if request.param == "here" else client}


def test_a_fit_from_the_store(server, where, monkeypatch):
    monkeypatch.setattr(parcels, "_open", _NothingServed())
    expected = TABLE.recur.additive(FORMULA).cumulative()
    for rows in (
        pl.scan_parquet(PATTERN, storage_options=server.options()),
        pr.read_table(PATTERN, lazy=True, storage_options=server.options()),
    ):
        assert_same(pr.Panel(rows, **where).additive(FORMULA).cumulative(), expected)


class _NothingServed(dict):
    """A worker that asked the client for rows would fail."""

    def __setitem__(self, name, parcels):
        pass


def test_a_url_takes_its_keys_from_the_environment(server, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET)
    server.files().create_dir("other")
    with server.files().open_output_stream("other/rows.parquet") as stream:
        TABLE.write_parquet(stream)
    assert_same(pr.Panel("s3://other/rows.parquet").prevalence("y"), TABLE.recur.prevalence("y"))


@pytest.mark.parametrize(
    ("url", "changes", "message"),
    [
        (f"s3://{BUCKET}/absent.parquet", {}, "does not have .*absent.parquet|no object matches"),
        (f"s3://{BUCKET}/absent/*.parquet", {}, "no object matches"),
        (PATTERN, {"aws_secret_access_key": "a-wrong-secret"}, "refused access.*check the keys"),
        (PATTERN, {"aws_access_key_id": "AWRONGKEY"}, "refused access.*check the keys"),
    ],
)
def test_a_missing_object_or_a_refused_key(server, where, url, changes, message):
    rows = pl.scan_parquet(url, storage_options=server.options(**changes))
    with pytest.raises(pr.DataError, match=message) as raised:
        pr.Panel(rows, **where).additive(FORMULA)
    assert not any(secret in str(raised.value) for secret in (SECRET, "a-wrong-secret"))


def test_an_object_that_goes_before_it_is_read(server, where):
    url = server.put("gone.parquet", TABLE)
    panel = pr.Panel(pl.scan_parquet(url, storage_options=server.options()), **where)
    server.files().delete_file(f"{BUCKET}/gone.parquet")
    with pytest.raises(pr.DataError, match=r"gone\.parquet"):
        panel.additive(FORMULA)
