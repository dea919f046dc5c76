"""The netCDF file of a result: a JSON record, and arrays in the groups that ArviZ expects.

It is written through h5netcdf alone, since importing ArviZ takes longer than a fit.
"""

import io
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from polhode.errors import InputError

FORMAT = 1


@dataclass
class Archive:
    """A record that JSON can hold, and arrays by group and name, each with its dimensions."""

    record: dict[str, Any] = field(default_factory=dict)
    groups: dict[str, dict[str, np.ndarray]] = field(default_factory=dict)
    dimensions: dict[tuple[str, str], tuple[str, ...]] = field(default_factory=dict)

    def add(self, group: str, name: str, array: np.ndarray, *dimensions: str) -> None:
        self.groups.setdefault(group, {})[name] = array
        self.dimensions[group, name] = dimensions


def encode(archive: Archive, header: dict[str, Any]) -> bytes:
    """The bytes of the file. It is built in memory, because HDF5 handles a full disk badly."""
    import h5netcdf

    buffer = io.BytesIO()
    # The layout of HDF5 1.10 is the more compact, and checksums its own structure.
    with h5netcdf.File(buffer, "w", libver=("v110", "v110")) as file:
        file.attrs["format"] = FORMAT
        for name, value in header.items():
            file.attrs[name] = value
        file.attrs["record"] = json.dumps(archive.record, default=lambda value: value.tolist())
        for group_name, arrays in archive.groups.items():
            group = file.create_group(group_name)
            for name, array in arrays.items():
                dimensions = archive.dimensions[group_name, name]
                for dimension, size in zip(dimensions, array.shape, strict=True):
                    if dimension not in group.dimensions:
                        group.dimensions[dimension] = size
                        if dimension in ("chain", "draw"):
                            group.create_variable(dimension, (dimension,), data=np.arange(size))
                # A backend's name may hold a slash, which HDF5 would take for a group.
                group.create_variable(
                    quote(name, safe="+"), dimensions, data=array, fletcher32=True
                )
    return buffer.getvalue()


def read_header(path: Path) -> dict[str, Any]:
    """The file's attributes. A file of another program or of a newer format is refused."""
    import h5py

    with path.open("rb") as stream:
        try:
            with h5py.File(stream, "r") as file:
                header = {name: _plain(value) for name, value in file.attrs.items()}
        except (OSError, KeyError, RuntimeError, ValueError):
            raise InputError(f"{path}: not a stored result, or a damaged one") from None
    if header.get("inference_library") != "polhode" or not isinstance(header.get("format"), int):
        raise InputError(f"{path}: not a result stored by polhode")
    if header["format"] > FORMAT:
        raise InputError(
            f"{path}: stored in format {header['format']}, and this version of polhode reads "
            f"formats up to {FORMAT}: upgrade polhode"
        )
    return header


def read(path: Path) -> Archive:
    """The record and every array, in memory."""
    import h5py

    def take(location: str, item: Any) -> None:
        group, _, name = location.rpartition("/")
        if isinstance(item, h5py.Dataset) and not item.is_scale:
            archive.groups.setdefault(group, {})[unquote(name)] = item[...]

    with path.open("rb") as stream, h5py.File(stream, "r") as file:
        archive = Archive(json.loads(file.attrs["record"]))
        file.visititems(take)
    return archive


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.size == 1:
        value = value.item()
    return value.decode() if isinstance(value, bytes) else value
