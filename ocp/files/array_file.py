"""Arrays that a problem file names: NumPy's .npy, or a matrix as text."""

import io
from math import prod
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from ocp import limits
from ocp.errors import InputError, refuse
from ocp.files.sheet import read_sheet
from ocp.files.text import decode
from ocp.inputs.operators import too_large


def is_npy(data: bytes) -> bool:
    return data.startswith(npy.MAGIC_PREFIX)


def read_npy(data: bytes, longest: int) -> NDArray[Any]:
    """The vector or matrix in a .npy file. Its header is checked before any memory is taken."""
    file = io.BytesIO(data)
    try:
        old = npy.read_magic(file) == (1, 0)
        shape, by_column, dtype = (
            npy.read_array_header_1_0(file) if old else npy.read_array_header_2_0(file)
        )
    except Exception:
        # NumPy reads the header as a Python literal, which can fail in many ways.
        raise InputError("", "is a damaged .npy file: its header cannot be read") from None
    if dtype.kind not in "biufc":
        rule = "an array of numbers (Python objects are never loaded; of a Qobj, save .full())"
        raise refuse("", rule, str(dtype))
    if len(shape) not in (1, 2) or not all(1 <= size <= longest for size in shape):
        raise refuse("", f"of one or two axes of 1 to {longest} entries", shape)
    if len(data) - file.tell() < prod(shape) * dtype.itemsize:
        raise InputError("", "is a damaged .npy file: it is cut short")
    flat = np.frombuffer(data, dtype, prod(shape), file.tell())
    return flat.reshape(tuple(map(int, shape)), order="F" if by_column else "C")


def read_matrix(data: bytes) -> NDArray[Any]:
    """The matrix in a file. One row or one column is returned as a vector."""
    if is_npy(data):
        matrix = read_npy(data, limits.DIMENSION)
    elif data.startswith(b"PK\x03\x04"):
        raise InputError("", "is an archive or a workbook; save one array as .npy or as CSV")
    else:
        sheet = read_sheet(decode(data).content, wide=True)
        shape = len(sheet.rows), sheet.width
        if max(shape) > limits.DIMENSION:
            raise too_large("", shape)
        matrix = np.column_stack([sheet.column(i) for i in range(sheet.width)])
    return matrix.ravel() if 1 in matrix.shape else matrix
