"""Arrays that are read and written directly, against zarr itself."""

import json

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.store.direct import DirectArray
from sweep.store.format import Array
from tests.support import everything, store_bytes


def test_a_store_has_the_files_that_zarr_would_write(tmp_path, monkeypatch):
    study, options = everything(3), {"figures": False, "workers": 1, "quiet": True}
    direct = sweep.run(study, tmp_path / "direct", **options).load()
    for name in ("open", "create"):
        monkeypatch.setattr(DirectArray, name, lambda *_: None)
    assert sweep.run(study, tmp_path / "zarr", **options).load().identical(direct)

    ours, theirs = store_bytes(tmp_path / "direct"), store_bytes(tmp_path / "zarr")
    assert ours.keys() == theirs.keys()
    for name, content in ours.items():
        read = json.loads if name.endswith(".json") else bytes
        assert read(content) == read(theirs[name]), name


def picks(size):
    ends = st.integers(0, size)
    return (
        st.integers(-size, size - 1)
        | st.builds(slice, ends, ends, st.integers(1, 4))
        | st.sets(st.integers(0, size - 1), min_size=1).map(lambda some: np.array(sorted(some)))
    )


@pytest.fixture(scope="module")
def ragged(tmp_path_factory):
    """Its chunks overhang its edges, and one of them is absent."""
    folder = tmp_path_factory.mktemp("direct") / "a"
    DirectArray.create(folder, Array("a"), ("i", "j"), (7, 10), (3, 4))
    values = np.arange(70.0).reshape(7, 10)
    values[3:6, 4:8] = np.nan
    zarr.open_array(folder, mode="r+")[...] = values
    return folder


@settings(max_examples=60)
@given(picks(7), picks(10))
def test_any_part_is_read_as_zarr_reads_it(ragged, rows, columns):
    expected = zarr.open_array(ragged, mode="r").oindex[rows, columns]
    np.testing.assert_array_equal(DirectArray.open(ragged)[rows, columns], expected, strict=True)


def test_another_encoding_is_left_to_zarr(tmp_path):
    zarr.create_array(tmp_path, data=np.arange(4.0), compressors=None)
    assert DirectArray.open(tmp_path) is None
