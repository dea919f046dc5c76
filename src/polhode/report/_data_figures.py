"""Figures of the data: the fitted curves with their residuals, and the spectrum."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from polhode._units import Array
from polhode.data._series import Series
from polhode.inference._result import Result
from polhode.report import _style as style
from polhode.report._labels import OBSERVABLES
from polhode.report._posterior_figures import figure_of

_DRAWS = 20
_CROWDED = 400  # points, beyond which they are drawn small and as pixels
_NAMED_UNITS = {("s", -3): "ms", ("s", -6): "µs", ("s", -9): "ns", ("ns", -3): "ps"}
_NAMED_UNITS |= {("ns", 3): "µs", ("Hz", -9): "nHz", ("Hz", -6): "µHz"}


def fit(result: Result) -> Figure:
    """The data, the best star's signal with its two terms, and the residuals."""
    series, is_red = result.series, result.noise.kind == "red"
    figure = figure_of(result, 6.6 if is_red else 4.9)
    heights = [3, 3, 2] if is_red else [3, 1.4]
    cells = style.grid(figure, len(heights), 1, left=0.85, height_ratios=heights, hspace=0.1)
    panels = [style.panel(figure, cells[0])]
    panels += [style.panel(figure, cell, sharex=panels[0]) for cell in list(cells)[1:]]
    detrended = series.value - result.baseline
    if is_red:
        unit = draw_points(panels[0], series, detrended, result.fitted_error, "data")
        red_noise = result.red_noise / unit
        panels[0].plot(series.mjd, red_noise, color=style.PINK, lw=1.3, label="red noise", zorder=3)
    name = "less red noise" if is_red else OBSERVABLES[series.observable]
    unit = draw_points(panels[-2], series, detrended - result.red_noise, result.fitted_error, name)
    _draw_signal(panels[-2], result, unit)
    draw_points(panels[-1], series, result._residuals(), result.fitted_error, "left over")
    panels[-1].axhline(0, color=style.GREY, lw=0.6)
    finish_dates(panels)
    style.legend(figure, *panels)
    return figure


def spectrum(result: Result) -> Figure:
    """The amplitude spectrum of the data and of the residuals, with the harmonics marked."""
    series, period = result.series, result.best["precession_period"]
    figure = figure_of(result, 3.3)
    axes = style.panel(figure, style.grid(figure, 1, 1, left=0.85, top=0.6)[0])
    detrended = series.value - result.baseline
    frequency, amplitude = amplitude_spectrum(
        series.mjd, detrended, result.fitted_error, 4.6 / period
    )
    left_over = amplitude_spectrum(
        series.mjd, result._residuals(), result.fitted_error, 4.6 / period
    )
    unit, unit_name = axis_unit(series, amplitude.max())
    axes.plot(frequency * 365.25, amplitude / unit, color=style.BLUE, lw=1.3, label="data")
    axes.plot(frequency * 365.25, left_over[1] / unit, "--", color=style.ORANGE, label="left over")
    for harmonic, name in ((0.5, "2P"), (1, "P"), (2, "P/2"), (3, "P/3"), (4, "P/4")):
        position = 365.25 * harmonic / period
        axes.axvline(position, color=style.GREY, lw=0.7, ls=":" if harmonic < 1 else "-", zorder=0)
        text = f"{name}\n{period / harmonic:.4g} d"
        on_top = axes.get_xaxis_transform()
        axes.text(position, 1.01, text, transform=on_top, ha="center", size=style.SMALL)
    axes.set(xlim=(0, 365.25 * 4.6 / period), xlabel="frequency (cycles a year)")
    axes.set_ylabel(f"amplitude ({unit_name})")
    if result.noise.kind == "red":
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)
    style.legend(figure, axes)
    return figure


def amplitude_spectrum(
    mjd: Array, value: Array, error: Array, highest: float
) -> tuple[Array, Array]:
    """Frequencies up to `highest` (a day), and 2 |sum of w y exp(-2 pi i f t)| / sum of w at them.

    The weights count the data's own variance as noise, so that a few precise points do not set the
    window. The sum is an FFT of the points moved to a grid 64 times finer than the fastest cycle.
    """
    weight = 1 / (error**2 + value.var())
    weight /= weight.sum()
    step = max(1 / (64 * highest), np.ptp(mjd) / 2**18)
    gridded = np.bincount(
        np.rint((mjd - mjd[0]) / step).astype(int), weight * (value - weight @ value)
    )
    size = 2 ** math.ceil(math.log2(max(8 * len(gridded), 2**14)))
    frequency = np.fft.rfftfreq(size, step)
    shown = (frequency > 0) & (frequency <= highest)
    return np.asarray(frequency[shown], dtype=float), 2 * np.abs(np.fft.rfft(gridded, size))[shown]


def draw_points(axes: Axes, series: Series, value: Array, error: Array, name: str) -> float:
    """Draw values with their errors in a unit that suits them, and return that unit."""
    unit, unit_name = axis_unit(series, np.abs(value).max())
    crowded = len(series) > _CROWDED
    value, error = value / unit, error / unit
    # One broken line is many times faster than a line for each bar.
    bars = np.column_stack([value - error, value + error, np.full_like(value, np.nan)]).ravel()
    look: dict[str, Any] = {"rasterized": crowded, "zorder": 1 if crowded else 4}
    axes.plot(np.repeat(series.mjd, 3), bars, color="#BBBBBB", lw=0.7, scaley=False, **look)
    axes.plot(series.mjd, value, "o", color=style.INK, ms=1.2 if crowded else 3, mew=0, **look)
    margin = 0.08 * np.ptp(value) + np.median(error)
    axes.set_ylim(value.min() - margin, value.max() + margin)
    axes.set_ylabel(f"{name} ({unit_name})")
    return unit


def draw_curve(axes: Axes, dates: Array, value: Array, *line: str, **look: Any) -> None:
    """Draw a curve, and widen the axes to hold it."""
    axes.plot(dates, value, *line, **look)
    low, high = axes.get_ylim()
    margin = 0.04 * np.ptp(value)
    axes.set_ylim(min(low, value.min() - margin), max(high, value.max() + margin))


def axis_unit(series: Series, size: float) -> tuple[float, str]:
    """The power of a thousand in which `size` reads best, and its name."""
    exponent = 3 * math.floor(math.log10(size * 3) / 3) if size > 0 else 0
    name = f"{style.power_of_ten(exponent)} {series.unit}" if exponent else series.unit
    return 10.0**exponent, _NAMED_UNITS.get((series.unit, exponent), name)


def curve_dates(result: Result) -> Array:
    """Dates close enough for a smooth curve across the data."""
    cycles = result.series.span / result.best["precession_period"]
    return np.linspace(
        result.series.mjd[0], result.series.mjd[-1], int(np.clip(60 * cycles, 500, 6000))
    )


def finish_dates(panels: list[Axes]) -> None:
    """Label the dates under the last of a stack of panels."""
    for axes in panels[:-1]:
        axes.tick_params(labelbottom=False)
    panels[-1].set_xlabel("date (MJD)")
    panels[-1].ticklabel_format(axis="x", useOffset=False, style="plain")


def _draw_signal(axes: Axes, result: Result, unit: float) -> None:
    dates, how = curve_dates(result), (result.series.observable, result.window)
    for index in np.linspace(0, len(result.samples["chi"]) - 1, _DRAWS).astype(int):
        total = result.star(index).timing(dates, *how).total / unit
        axes.plot(dates, total, color=style.SKY, lw=0.6, alpha=0.35, label="posterior draws")
    best = result.star().timing(dates, *how)
    draw_curve(
        axes, dates, best.total / unit, color=style.BLUE, lw=1.5, label="best draw", zorder=3
    )
    if best.spindown.any():
        for term, line, colour, name in (
            (best.geometric, "--", style.ORANGE, "its geometric term"),
            (best.spindown, "-.", style.GREEN, "its spin-down term"),
        ):
            draw_curve(axes, dates, term / unit, line, color=colour, lw=0.9, label=name, zorder=3)
