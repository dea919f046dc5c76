"""SciPy's Cholesky factorisation and triangular solve, called so that other threads can run.

The wrappers in `scipy.linalg.lapack` hold the GIL, and most of a red-noise fit is spent in them.
"""

import ctypes
from collections.abc import Callable

import numpy as np
from numba.extending import get_cython_function_address

from polhode.units import Array


def _routine(library: str, name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_DPOTRF, _DTRSM = _routine("lapack", "dpotrf", 5), _routine("blas", "dtrsm", 11)
_ONE = ctypes.byref(ctypes.c_double(1.0))


def factorise(matrix: Array) -> bool:
    """Turn the upper triangle into U, with U^T U the matrix. False if there is no such U."""
    assert matrix.flags.c_contiguous
    size, failed = ctypes.byref(ctypes.c_int(len(matrix))), ctypes.c_int()
    # To Fortran the array is its transpose, here and below.
    _DPOTRF(b"L", size, matrix.ctypes.data, size, ctypes.byref(failed))
    return not failed.value


def solve_rows(factor: Array, rows: Array) -> Array:
    """rows U^-1, for the U that `factorise` left in `factor`."""
    solved = np.array(rows, float, order="F")
    count, size = (ctypes.byref(ctypes.c_int(length)) for length in solved.shape)
    assert solved.shape[1] == len(factor)
    if len(solved):
        arrays = factor.ctypes.data, size, solved.ctypes.data, count
        _DTRSM(b"R", b"L", b"T", b"N", count, size, _ONE, *arrays)
    return solved
