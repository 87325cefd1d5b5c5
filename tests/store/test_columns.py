"""Columns go straight to Zarr's codecs, so Zarr itself must read what they write, and they what it writes."""

import numpy as np
import pytest

from hpcabm.store.arrays import open_array
from hpcabm.store.columns import DAMAGED, Column, create_array

VALUES = {
    np.float64: np.array([0, np.nan, -np.inf, 1e-320, 1 / 3] * 2).reshape(5, 2),
    np.int64: np.array([0, -1, 2**62, 3, 4]),
    str: np.array(["", "é", "a\nb", "0", "x" * 999], np.dtypes.StringDType()),
}
CHUNKS = [slice(0, 3), slice(3, 5)]


@pytest.mark.parametrize("dtype", VALUES)
def test_both_ways(tmp_path, dtype):
    values = VALUES[dtype]
    create_array(tmp_path, ["row", "more"][: values.ndim], values.shape, [3, *values.shape[1:]], dtype)
    for rows in CHUNKS:
        Column(tmp_path).write(rows, values[rows])
    np.testing.assert_array_equal(open_array(tmp_path)[...], values)
    open_array(tmp_path, write=True)[...] = values[::-1]
    np.testing.assert_array_equal(np.concatenate([Column(tmp_path).read(rows) for rows in CHUNKS]), values[::-1])


def test_a_chunk_cut_at_any_byte_or_with_any_byte_changed_is_damaged(tmp_path):
    create_array(tmp_path, ["row"], [3], [3])
    (column := Column(tmp_path)).write(CHUNKS[0], np.arange(3.0))
    whole = (tmp_path / "c.0").read_bytes()
    for at in range(len(whole)):
        for content in (whole[:at], bytes(at), whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]):
            (tmp_path / "c.0").write_bytes(content)
            with pytest.raises(DAMAGED):
                column.read(CHUNKS[0])
