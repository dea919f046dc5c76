"""A Series and a Result as the record and arrays of an archive, and back."""

from dataclasses import asdict, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from polhode.data._pulsar import Pulsar
from polhode.data._series import Series
from polhode.hypotheses.precession_prior import Precession
from polhode.noise.settings import Noise
from polhode.results.archive import Archive

if TYPE_CHECKING:
    from polhode.results.fit import Result

_OBSERVED = ("mjd", "value", "error")
_DRAWS = {"samples": "posterior", "prior_samples": "prior"}
_FITTED = ("baseline", "red_noise", "fitted_error")


def pack_series(archive: Archive, series: Series) -> None:
    """Add the data as the groups observed_data and constant_data."""
    record = _other_fields(series, *_OBSERVED, "design", "backend")
    record["pulsar"] = series.pulsar and asdict(series.pulsar)
    for name in _OBSERVED:
        archive.add("observed_data", name, getattr(series, name), "point")
    if series.design is not None and series.design.size:
        archive.add("constant_data", "design", series.design, "point", "term")
    elif series.design is not None:
        record["design"] = series.design.tolist()  # netCDF has no dimension of length zero
    if series.backend is not None:
        record["backend"], index = np.unique(series.backend, return_inverse=True)
        archive.add("constant_data", "backend", index, "point")
    archive.record["series"] = record


def unpack_series(archive: Archive) -> Series:
    """The inverse of `pack_series`."""
    record = _known_fields(Series, archive.record["series"])
    arrays: dict[str, Any] = archive.groups["observed_data"] | archive.groups.get(
        "constant_data", {}
    )
    if "backend" in arrays:
        arrays["backend"] = np.array(record["backend"])[arrays["backend"]]
    record["pulsar"] = record["pulsar"] and Pulsar(**record["pulsar"])
    return Series(**record | arrays)


def pack_result(archive: Archive, result: "Result", prefix: str = "") -> None:
    """Add a fit, less its data, as the groups posterior, prior and best_fit under `prefix`."""
    record = _other_fields(result, "series", *_DRAWS, *_FITTED)
    record |= {"model": asdict(result.model), "noise": asdict(result.noise)}
    for field, group in _DRAWS.items():
        record[field] = list(getattr(result, field))
        for name, draws in getattr(result, field).items():
            archive.add(prefix + group, name, np.asarray(draws)[None], "chain", "draw")
    for name in _FITTED:
        archive.add(prefix + "best_fit", name, getattr(result, name), "point")
    archive.record[prefix + "fit"] = record


def unpack_result(archive: Archive, series: Series, prefix: str = "") -> "Result":
    """The inverse of `pack_result`."""
    from polhode.results.fit import Result

    record = _known_fields(Result, archive.record[prefix + "fit"])
    model = _known_fields(Precession, record["model"])
    model["pulsar"] = Pulsar(**model["pulsar"])
    record["model"] = Precession(**model)
    record["noise"] = Noise(**_known_fields(Noise, record["noise"]))
    for field, group in _DRAWS.items():
        record[field] = {name: archive.groups[prefix + group][name][0] for name in record[field]}
    fitted: dict[str, Any] = archive.groups[prefix + "best_fit"]
    return Result(series=series, **record, **fitted)


def _other_fields(instance: Any, *left_out: str) -> dict[str, Any]:
    return {f.name: getattr(instance, f.name) for f in fields(instance) if f.name not in left_out}


def _known_fields(cls: Any, record: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `cls`. A later version may add fields without raising the format."""
    names = {field.name for field in fields(cls)}
    return {
        name: tuple(value) if isinstance(value, list) else value
        for name, value in record.items()
        if name in names
    }
