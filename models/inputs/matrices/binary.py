"""A matrix from NumPy's, SciPy's or MATLAB's own files, and the content of a gzip file."""

import gzip
import io
import math
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO, Any

import numpy as np

from ... import limits
from ...errors import InputError, quoted, unknown
from ..signals import Array
from .shapes import check_shape

GZIP, NPY, ZIP, MAT, HDF5 = b"\x1f\x8b", b"\x93NUMPY", b"PK\x03\x04", b"MATLAB ", b"\x89HDF"
_ZIP_MEMBER = b"PK\x01\x02"
_SPARSE_PARTS = {"format", "shape", "data"}  # which scipy.sparse.save_npz always writes
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15
_MAT_LITTLE, _MAT_BIG = b"\x00\x01IM", b"\x01\x00MI"  # how the header of versions 5 to 7 ends
_MAT_SPARSE, _MAT_NUMERIC_CLASSES, _MAT_COMPLEX = 5, range(5, 16), 0x800  # in an array's flags
_MAT_PART_TYPES = {*range(1, 8), 9, 12, 13, 16}  # integers, floats and UTF-8
_MAT_NUMBERS = ("double", "single", "logical", "sparse", "int", "uint")


@contextmanager
def _or_damaged(kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception:  # the libraries' parsers raise errors of many kinds
        raise InputError(f"is damaged, cut short or no {kind} file; save it again") from None


def _check_unpacked(size: int) -> None:
    if size > limits.INPUT_FILE_BYTES:
        raise InputError(
            f"unpacks to more than the limit of {limits.INPUT_FILE_BYTES // 10**6} MB; save the"
            " matrix alone, or reduce the model"
        )


def _check_count(arrays: int) -> None:
    if arrays > limits.ARRAYS_IN_A_FILE:
        raise InputError(f"holds over {limits.ARRAYS_IN_A_FILE:,} arrays; save the matrix alone")


def gunzipped(content: bytes) -> bytes:
    with _or_damaged("gzip"), gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
        unpacked = file.read(limits.INPUT_FILE_BYTES + 1)
    _check_unpacked(len(unpacked))
    return unpacked


def _check_real(kind: np.dtype[Any]) -> None:
    if kind.kind not in "fiub":
        raise InputError(f"holds {quoted(kind)}, and no real numbers; save an array of floats")


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """What a .npy file says of itself, so that nothing too large is ever allocated."""
    formats = np.lib.format
    is_first_version = formats.read_magic(file) == (1, 0)
    read = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, _, kind = read(file)
    return shape, kind


def _dense(matrix: Any) -> Array:
    _check_real(matrix.dtype)
    if hasattr(matrix, "check_format"):  # SciPy would follow an index out of its array
        matrix.check_format(full_check=True)
    values = np.array(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)
    return values.reshape(len(values), -1)


def _chosen(names: list[str], variable: str | None) -> str:
    if not names:
        raise InputError("holds no array of numbers; save the matrix in one, or as CSV")
    if variable is None and len(names) > 1:
        raise InputError(f"holds {quoted(', '.join(names))}; pick one with `variable`")
    if variable is not None and variable not in names:
        raise unknown("variable", variable, names)
    return variable or names[0]


def read_npy(content: bytes) -> Array:
    with _or_damaged(".npy"):
        shape, kind = _header(io.BytesIO(content))
        _check_real(kind)
        check_shape(shape)
        return _dense(np.load(io.BytesIO(content), allow_pickle=False))


def read_npz(content: bytes, variable: str | None) -> Array:
    _check_count(content.count(_ZIP_MEMBER))
    with _or_damaged(".npz"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        # NumPy uses only these two methods, and Python unpacks the others without a bound.
        methods = zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED
        if any(m.filename == key or m.compress_type not in methods for key, m in members.items()):
            raise InputError("is a workbook or a zip archive, and no .npz; save the matrix as CSV")

        def unpacked(name: str) -> bytes:
            _check_unpacked(members[name].file_size)
            with archive.open(members[name]) as file:
                return file.read(members[name].file_size)

        if not members.keys() >= _SPARSE_PARTS:
            return read_npy(unpacked(_chosen(list(members), variable)))
        if variable is not None:
            raise InputError("holds one sparse matrix; remove `variable`")
        _check_unpacked(sum(member.file_size for member in members.values()))
        for name in members:
            shape, kind = _header(io.BytesIO(unpacked(name)))
            _check_unpacked(math.prod(shape) * kind.itemsize)
        check_shape(tuple(int(size) for size in read_npy(unpacked("shape"))[:3, 0]))
        from scipy.sparse import load_npz  # which loads no pickles

        return _dense(load_npz(io.BytesIO(content)))


def read_mat(content: bytes, variable: str | None) -> Array:
    from scipy.io import loadmat, whosmat

    version = content[:_MAT_HEADER_BYTES][-len(_MAT_LITTLE) :]
    if version not in (_MAT_LITTLE, _MAT_BIG):
        raise InputError(
            "is HDF5, or a .mat file of version 7.3 or 4; write it with save('K.mat', 'K', '-v7')"
            " in MATLAB or Octave, or with numpy.save"
        )
    with _or_damaged(".mat"):
        _check_variables(content, "<" if version == _MAT_LITTLE else ">")
        listed = whosmat(io.BytesIO(content))
        shapes = {name: shape for name, shape, kind in listed if kind.startswith(_MAT_NUMBERS)}
        name = _chosen(list(shapes), variable)
        check_shape(shapes[name])
        return _dense(loadmat(io.BytesIO(content), variable_names=[name])[name])


def _check_variables(content: bytes, byte_order: str) -> None:
    """SciPy would unpack one however large it is, and crash on one whose parts are damaged."""
    total = 0
    variables = _elements(memoryview(content)[_MAT_HEADER_BYTES:], byte_order)
    for count, (kind, body) in enumerate(variables, 1):
        _check_count(count)
        if kind == _MAT_COMPRESSED:
            unpacked = zlib.decompressobj().decompress(body, limits.INPUT_FILE_BYTES + 1 - total)
            _check_unpacked(total := total + len(unpacked))
            _, body = next(_elements(memoryview(unpacked), byte_order))
        parts = _elements(body, byte_order)
        (flags,) = struct.unpack_from(f"{byte_order}I", next(parts)[1])
        if (array_class := flags & 0xFF) in _MAT_NUMERIC_CLASSES:
            # Its sizes, its name, any row and column indices, and its real and imaginary parts.
            needed = 3 + 2 * (array_class == _MAT_SPARSE) + bool(flags & _MAT_COMPLEX)
            if not all(next(parts)[0] in _MAT_PART_TYPES for _ in range(needed)):
                raise ValueError


def _elements(data: memoryview, byte_order: str) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each. One of up to 4 bytes lies within its own tag."""
    tag = struct.Struct(f"{byte_order}II")
    while data:
        kind, size = tag.unpack_from(data)
        if is_small := kind > 0xFFFF:
            yield kind & 0xFFFF, data[4 : tag.size]
        else:
            yield kind, data[tag.size : tag.size + size]
        padding = 0 if kind == _MAT_COMPRESSED else -size % tag.size
        data = data[tag.size + (0 if is_small else size + padding) :]
