import numpy as np
import pytest
import zarr
from zarr.codecs import BytesCodec

from spbatch.formats import chunk_files
from tests.formats.support import speckle


@pytest.mark.parametrize(("dtype", "endian"), [("u1", "little"), ("f4", "little"), ("u2", "big")])
def test_chunk_files_read_as_zarr_reads_them(dtype, endian, tmp_path, monkeypatch):
    monkeypatch.setattr(chunk_files, "_PIECE_BYTES", 100)
    options = {"chunks": (2, 16, 16), "compressors": None, "serializer": BytesCodec(endian=endian)}
    array = zarr.create_array(tmp_path, shape=(3, 40, 50), dtype=dtype, fill_value=7, **options)
    array[:, :30] = speckle((3, 30, 50), dtype)
    region = (slice(1, 3), slice(5, 40), slice(3, 49))
    assert chunk_files.directly(array) is not array
    np.testing.assert_array_equal(chunk_files.directly(array)[region], array[region], strict=True)


def test_compressed_arrays_are_left_to_zarr(tmp_path):
    array = zarr.create_array(tmp_path, data=speckle((4, 5)))
    assert chunk_files.directly(array) is array


def test_what_is_written_directly_is_what_zarr_reads(tmp_path):
    flat = {"name": "default", "separator": "."}
    options = {"chunks": (2, 16, 20), "compressors": None, "chunk_key_encoding": flat}
    array = zarr.create_array(tmp_path, shape=(3, 40, 50), dtype="u2", **options)
    pixels = speckle((3, 40, 50), "u2")
    for rows in (slice(0, 32), slice(32, 40)):
        chunk_files.directly(array)[slice(0, 3), rows, slice(0, 50)] = pixels[:, rows]
    np.testing.assert_array_equal(array[:], pixels)
    assert array.nchunks_initialized == array.nchunks
