"""The names of parameters and observables, with their units, in figures and tables."""

from polhode.results.wording import UNITS

_SYMBOLS = {
    "chi": "χ",
    "phi": "φ",
    "e2": "e²",
    "lambda": "λ",
    "epsilon": "ε",
    "precession_period": "period",
    "error_scale": "error scale",
    "red_log10_amplitude": "log₁₀ red amplitude",
    "red_index": "red index",
    "dm_log10_amplitude": "log₁₀ DM noise amplitude",
    "dm_index": "DM noise index",
}
_OF_A_BACKEND = {
    "efac_": "EFAC, {}",
    "log10_equad_": "log₁₀ EQUAD, {}",
    "log10_ecorr_": "log₁₀ ECORR (s), {}",
}
BACKEND_PREFIXES = tuple(_OF_A_BACKEND)

OBSERVABLES = {
    "period": "period residual",
    "frequency": "frequency residual",
    "nudot": "spin-down rate",
    "residual": "timing residual",
}


def label(name: str) -> str:
    """Such as "χ (deg)"."""
    for prefix, text in _OF_A_BACKEND.items():
        if name.startswith(prefix):
            return text.format(name.removeprefix(prefix))
    symbol = _SYMBOLS.get(name, name)
    return f"{symbol} ({UNITS[name]})" if name in UNITS else symbol
