"""A fitted star and its corrected timing model, as a par file."""

import re
from collections.abc import Mapping
from io import StringIO
from typing import Any

from polhode.data._offline import offline
from polhode.data._series import Series
from polhode.physics import Star

# The par file's name for each field of a Star. PINT would read a final digit as an index.
PAR_NAMES = {
    "epoch": "PREC_EPOCH",
    "precession_period": "PREC_PERIOD",
    "drift": "PREC_DRIFT",
    "phase": "PREC_PHASE",
    "chi": "PREC_CHI",
    "phi": "PREC_PHI",
    "e2": "PREC_ESQ",
    "lambda_": "PREC_LAMBDA",
    "a": "PREC_A",
    "spin_period": "PREC_SPIN",
    "spin_period_derivative": "PREC_SPINDOT",
}

_HEADER = (
    "# The best draw of a polhode fit. Any uncertainties are those of the input par file.\n"
    "# PINT reads the PREC_ lines only after `from polhode import PrecessionComponent`.\n"
    "# tempo and tempo2 do not know them.\n"
)
# Beyond this share of a decay time, a linear correction to it means little.
_LINEAR_DECAY = 0.1


def par_with_star(series: Series, star: Star, offsets: Mapping[str, float]) -> str:
    """Return the series' par file with the offsets added to its parameters, and the star.

    `offsets` maps `series.design_names` to corrections with residual = design @ offsets. The
    constant "Offset" has no place in a par file.
    """
    with offline():
        from pint.models.model_builder import ModelBuilder

        from polhode.data._timing_model import in_fixed_order

        model = in_fixed_order(ModelBuilder()(StringIO(series.par_text), allow_name_mixing=True))
        renamed = _jump_names(series, model)
        lines = _remarks(model, {renamed.get(name, name): each for name, each in offsets.items()})
        for name, offset in offsets.items():
            if name.startswith("TIMJUMP"):
                lines += _tim_jump(model, name.removeprefix("TIMJUMP"), float(offset))
            elif name != "Offset":
                lines += _correct(model, renamed.get(name, name), float(offset))
        text = model.as_parfile(include_info=False)
    lines += [f"{key:<16}{getattr(star, field)!r:>25}" for field, key in PAR_NAMES.items()]
    synthetic = "# synthetic: fitted to simulated data\n" * series.synthetic
    return synthetic + _HEADER + "\n".join([text.rstrip(), *lines, ""])


def _remarks(model: Any, offsets: Mapping[str, float]) -> list[str]:
    """Comments on the parameters whose fit flags do not tell what was done to them."""
    known = {name: offset for name, offset in offsets.items() if name in model.params}
    groups = {
        "refitted, though flagged as fixed, and perhaps poorly measured": [
            name for name, offset in known.items() if offset and model[name].frozen
        ],
        "left as given, since these data cannot measure it": [
            name for name, offset in known.items() if not offset
        ],
    }
    return [f"# {remark}: {', '.join(names)}" for remark, names in groups.items() if names]


def _jump_names(series: Series, model: Any) -> dict[str, str]:
    """Reading a par file renumbers its JUMPs, closing the gaps left by those dropped."""
    before, after = (
        [name for name in names if re.fullmatch(r"JUMP\d+", name)]
        for names in (series.design_names, model.params)
    )
    return dict(zip(before, (name for name in after if model[name].key), strict=True))


def _tim_jump(model: Any, label: str, offset: float) -> list[str]:
    """PINT flags a tim file's JUMP blocks with -tim_jump. A JUMP makes its residuals later."""
    for name in model.get_params_of_type_top("maskParameter"):
        jump = model[name]
        if name.startswith("JUMP") and (jump.key, jump.key_value) == ("-tim_jump", [label]):
            return _correct(model, name, -offset)
    return [f"JUMP -tim_jump {label} {-offset!r} 1"]


def _correct(model: Any, name: str, offset: float) -> list[str]:
    """Add the offset, and return comments where that cannot be relied on."""
    parameter = model[name]
    before = parameter.quantity
    decay = name.startswith("GLTD")
    rough = decay and abs(offset) > _LINEAR_DECAY * parameter.value
    try:
        if hasattr(before, "mjd"):
            parameter.value = parameter.value + offset
        else:
            parameter.quantity = before + offset * parameter.units
        model.validate()
        usable = not decay or parameter.value > 0
    except ValueError:
        usable = False
    if not usable:
        parameter.quantity = before
        return [f"# warning: {name} lacks its correction of {offset:.6g}, which it cannot take"]
    return [f"# warning: {name} moved by {offset:.6g}, too far to be linear: refit it"] * int(rough)
