"""Stores at URLs, on an S3 mock on 127.0.0.1."""

import threading
from types import SimpleNamespace

import fsspec
import pytest
import s3fs
import xarray as xr
from botocore.exceptions import EndpointConnectionError
from moto.server import ThreadedMotoServer

import sweep
from sweep.store import lock
from sweep.store.output import Output
from sweep.store.scratch import Scratch
from tests.support import RATIO, SMALL


@pytest.fixture(scope="module")
def s3():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    address = "http://{}:{}".format(*server.get_host_and_port())
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(
            fsspec.config.conf, "s3", {"endpoint_url": address, "key": "k", "secret": "s"}
        )
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setattr(lock, "HEARTBEAT", 0.2)
        files = fsspec.filesystem("s3")
        files.mkdir("bucket")
        yield files
    server.stop()


@pytest.fixture
def outage(monkeypatch):
    """While `on` is set, requests fail as they do in botocore. `met` is set when one has."""
    call = s3fs.S3FileSystem._call_s3
    on, met = threading.Event(), threading.Event()

    async def failing(*arguments, **options):
        if on.is_set():
            met.set()
            raise EndpointConnectionError(endpoint_url="the mock")
        return await call(*arguments, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_call_s3", failing)
    return SimpleNamespace(on=on, met=met)


def test_a_run_at_a_url_that_reads_as_a_pattern_touches_no_other(s3, tmp_path):
    url, names = "s3://bucket/run[1]", ["period/c.0", "reason/c.0", "regime/zarr.json"]
    others = [f"bucket/run1/data.zarr/{name}" for name in names] + ["bucket/run1/.work/a/0.npz"]
    s3.pipe(dict.fromkeys(others, b"another run's"))
    s3.pipe_file(f"{url}/.lease", b"of a dead run")
    remote = sweep.run(SMALL, url, figures=False).load()
    xr.testing.assert_identical(remote, sweep.run(SMALL, tmp_path, figures=False).load())
    Scratch(f"{url}/data.zarr", "a").write(0, {})

    assert "delta" not in sweep.run({"model": RATIO, "integrate": {}}, url, overwrite=True).dims
    s3.invalidate_cache()
    assert s3.exists(f"{url}/report.html")
    assert not s3.find(f"{url}/data.zarr/delta") + s3.find(f"{url}/.work")
    assert s3.find("bucket/run1") == sorted(others)


def test_the_lease_outlasts_an_outage(s3, outage):
    with Output("s3://bucket/leased").locked():
        outage.on.set()
        assert outage.met.wait(60)
        outage.on.clear()
        with pytest.raises(sweep.RunError, match="another run"):
            sweep.run(SMALL, "s3://bucket/leased")


def test_an_outage_ends_a_run_with_a_message(s3, outage, monkeypatch):
    monkeypatch.setattr("sweep.tasks.runner.Progress.begin", lambda *_: outage.on.set())
    with pytest.raises(sweep.RunError, match=r"Could not connect.*same run will go on"):
        sweep.run(SMALL, "s3://bucket/cut", figures=False)
