"""The one door for observations: tables, par/tim files and PINT's objects."""

import hashlib
import os
import re
from dataclasses import replace
from typing import Any

from polhode.data.pulsar import Pulsar
from polhode.data.quiet import quiet_pint
from polhode.data.series import UNITS, Series
from polhode.data.table import read_table
from polhode.data.text import FilePath, decode_lines, read_bytes
from polhode.data.toa_line import is_fixed_format
from polhode.errors import InputError

_TIM_COMMAND = re.compile(r"\s*(FORMAT\s+1|INCLUDE\s+\S+)\s*")
_PRECISE_MJD = re.compile(r"\d{5}\.\d{10}")


def read(
    source: Any,
    *,
    par: Any = None,
    observable: str | None = None,
    unit: Any = None,
    clock_dir: FilePath | None = None,
    download: bool = False,
    flagged_only: bool = False,
) -> Series:
    """Read a table, or TOAs with their timing model.

    Parameters
    ----------
    source
        The path of a table or a tim file, or PINT's TOAs.
    par
        The path of a par file, or a PINT model. With a table it gives the pulsar's spin.
    observable
        "period", "frequency", "nudot" or "residual", for a table whose header does not say.
    unit
        The unit of a table's values, such as "us" or "1e-15 Hz/s". It overrides the header.
    clock_dir
        A folder of clock files and ephemerides. The tim file's folder is searched too.
    download
        Let PINT download the clock files and the ephemeris that are not on this machine.
    flagged_only
        Marginalise only the parameters that the par file flags as fitted, as other timing
        programs do. By default all that may have absorbed timing noise are marginalised too.

    What was left out or done without is in the `notes` of the Series. PINT's objects are copied,
    never changed.
    """
    if observable is not None and observable not in UNITS:
        raise InputError(f"the observable is one of {', '.join(UNITS)}, not {observable!r}")
    if isinstance(source, str | os.PathLike):
        name, contents = str(source), read_bytes(source)
        lines = decode_lines(contents, name)
        if not _is_tim(name, lines):
            series = read_table(lines, name, observable, None if unit is None else str(unit))
            pulsar = None if par is None else Pulsar.from_par(par)
            digest = hashlib.sha256(contents).hexdigest()
            return replace(series, pulsar=pulsar, source=name, digest=digest)
    elif hasattr(source, "get_mjds"):
        name, lines = "PINT TOAs", None
    else:
        raise InputError(f"the source must be a path or PINT TOAs, not {type(source).__name__}")
    if par is None:
        raise InputError(f"{name}: TOAs need their timing model; give --par")
    if observable not in (None, "residual") or unit is not None:
        raise InputError(f"{name}: --observable and --unit are for tables, not TOAs")

    with quiet_pint():
        from polhode.data.read_toas import read_arrivals

        source = source if lines is None else lines
        return read_arrivals(source, name, par, clock_dir, download, flagged_only)


def _is_tim(name: str, lines: list[str]) -> bool:
    by_name = name.lower().endswith((".tim", ".toa", ".toas", ".itoa"))
    return by_name or any(
        _TIM_COMMAND.fullmatch(line) or (_PRECISE_MJD.search(line) and is_fixed_format(line))
        for line in lines[:200]
    )
