import numpy as np
import pytest
import zarr

from hpcabm.store.arrays import Bulk
from hpcabm.store.columns import create_array


@pytest.mark.parametrize(
    ("shape", "chunk", "lead", "start", "length"),
    [([10, 3, 5], [4, 1, 5], (), 4, 4), ([10, 3, 5], [4, 2, 2], (), 4, 6), ([3, 7, 4], [1, 2, 3], (2,), 2, 3)],
)
def test_runs_are_written_byte_for_byte_as_zarr_writes_them(tmp_path, shape, chunk, lead, start, length):
    values = np.asfortranarray(np.random.default_rng(0).normal(size=(length, *shape[len(lead) + 1 :])))
    values[: chunk[len(lead)]] = np.nan
    for name in ("ours", "zarr"):
        create_array(tmp_path / name, "abc", shape, chunk)
    Bulk(tmp_path / "ours").write(lead, start, values)
    theirs = zarr.open_array(tmp_path / "zarr").with_config({"write_empty_chunks": True})
    theirs[(*lead, slice(start, start + length))] = values
    ours, expected = ({f.name: f.read_bytes() for f in (tmp_path / name).iterdir()} for name in ("ours", "zarr"))
    assert ours == expected
