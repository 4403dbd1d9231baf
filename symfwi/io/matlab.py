"""The arrays in a MATLAB file, with their axes as MATLAB shows them."""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symfwi.errors import FileError
from symfwi.io import hdf5
from symfwi.io.datasets import DAMAGE
from symfwi.io.files import check_memory, peek

# MATLAB compresses its arrays, often to this fraction of their size or less.
_PACKING = 0.2


def is_matlab(path: Path, head: bytes) -> bool:
    """Whether the file begins with the text of a MAT-file of version 5 or later."""
    return re.match(rb"MATLAB \d\.\d MAT-file", head) is not None


def arrays(path: Path) -> dict[str, NDArray]:
    """All arrays of real numbers, less their axes of length one. A struct's are `name/field`."""
    check_memory(path.stat().st_size / _PACKING, f"The arrays in {path}", "Save fewer in a file.")
    is_hdf5 = peek(path, 512, len(hdf5.MAGIC)) == hdf5.MAGIC
    found = _from_version_7_3(path) if is_hdf5 else _from_version_5(path)
    return {name: np.squeeze(array) for name, array in found.items() if array.size}


def _from_version_5(path: Path) -> dict[str, NDArray]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatReadError

    try:
        return dict(_numbers_in(loadmat(path, appendmat=False, simplify_cells=True), ""))
    except (*DAMAGE, MatReadError, zlib.error) as why:
        raise FileError(f"{path} is cut short or damaged ({why}). Save it again.") from None


def _numbers_in(variables: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, NDArray]]:
    for name, value in variables.items():
        if isinstance(value, Mapping):
            yield from _numbers_in(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray | int | float) and np.asarray(value).dtype.kind in "fiu":
            yield prefix + name, np.asarray(value)


def _from_version_7_3(path: Path) -> dict[str, NDArray]:
    """That is HDF5, which shows the axes in reverse, and holds text and cells as numbers too."""
    found = {}
    with hdf5.opened(path) as file:
        for name, dataset in hdf5.datasets(file).items():
            is_text = hdf5.word(dataset, "MATLAB_class") == "char"
            if not (is_text or name.startswith("#") or "MATLAB_empty" in dataset.attrs):
                found[name] = np.transpose(hdf5.checked(path, dataset)[()])
    return found
