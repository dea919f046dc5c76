"""Write a Series as a table that `read` takes back unchanged."""

from polhode.data.series import Series

_HEADERS = {
    "period": "mjd,period_residual_ns,error_ns",
    "frequency": "mjd,frequency_residual_hz,error_hz",
    "nudot": "mjd,nudot_hz_per_s,error_hz_per_s",
    "residual": "mjd,residual_s,error_s",
}


def table_text(series: Series) -> str:
    """CSV with a header line, and every digit of each number."""
    rows = zip(series.mjd.tolist(), series.value.tolist(), series.error.tolist(), strict=True)
    lines = [_HEADERS[series.observable], *(",".join(map(repr, row)) for row in rows)]
    return "\n".join(lines) + "\n"
