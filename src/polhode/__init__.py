"""Infer the free precession of a neutron star from pulsar timing.

The public API is the names in ``__all__`` here and in `polhode.physics`. Each is imported when
first used, so that ``polhode --help`` answers at once.
"""

from importlib import import_module
from typing import Any

from polhode._version import __version__

_HOMES = {
    "Calibration": "inference.results._calibration",
    "Comparison": "inference.results._comparison",
    "Hypothesis": "models._hypothesis",
    "InputError": "_errors",
    "Noise": "models._noise",
    "Precession": "models._precession",
    "PrecessionComponent": "models._pint_component",
    "Pulsar": "data._pulsar",
    "Result": "inference.results._result",
    "Series": "data._series",
    "Star": "physics",
    "Study": "inference.results._study_result",
    "Survey": "inference.results._survey_result",
    "calibrate": "survey._calibrate",
    "compare": "inference.comparison._compare",
    "fetch": "data._fetch",
    "fit": "inference._fit",
    "inject": "models._injection",
    "load": "inference.results._storage",
    "read": "data._read",
    "run_survey": "survey._survey",
    "stride": "data._stride",
    "study": "inference.study._study",
}

__all__ = ["__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'polhode' has no attribute {name!r}")
    return getattr(import_module(f"polhode.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
