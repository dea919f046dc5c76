"""The table of evidences and probabilities across priors, as rows, text and LaTeX."""

from collections.abc import Sequence
from typing import Any

from polhode.results.fit import FitRecord
from polhode.results.summary import probabilities
from polhode.results.wording import or_nan

Row = dict[str, Any]

UNTRUSTED_NOTE = "* This fit cannot be trusted."

_LATEX_HEADER = (
    "model",
    "$e^2$ prior",
    r"$\Delta\vartheta_{\max}$ (deg)",
    r"$\ln B$",
    "prior volume",
    "$P(e^2 > 1)$",
    r"$P(\chi < 30^\circ)$",
    r"$\langle a \rangle$",
    r"$P(a \geq 0.25)$",
)


def row(result: FitRecord) -> Row:
    """One fit's row. The geometric model has no a to speak of."""
    model, shares = result.model, probabilities(result.samples)
    has_torque = "a" not in model.fixed
    return {
        "model": model.model,
        "e2_max": model.e2_max,
        "e2_prior": model.e2_prior,
        "max_swing_deg": model.max_swing,
        "ln_bayes": float(result.ln_bayes),
        "ln_bayes_error": float(result.ln_bayes_error),
        "prior_volume": float(result.prior_volume),
        "p_prolate": shares["prolate"],
        "p_chi_below_30": shares["chi_below_30"],
        "a_mean": float(result.samples["a"].mean()) if has_torque else None,
        "p_a_above_quarter": shares["a_above_quarter"] if has_torque else None,
        "trusted": bool(result.trusted),
    }


def cells(row: Row, *, at_most: str = "<=", plus_minus: str = "+/-") -> list[str]:
    """A row as it is shown to a reader."""
    shares = ("p_prolate", "p_chi_below_30", "a_mean", "p_a_above_quarter")
    ln_bayes, error = or_nan(row["ln_bayes"]), or_nan(row["ln_bayes_error"])
    return [
        row["model"] + ("" if row["trusted"] else "*"),
        f"{row['e2_prior']} {at_most} {row['e2_max']:g}",
        f"{row['max_swing_deg']:g}",
        f"{ln_bayes:.2f} {plus_minus} {error:.2f}",
        f"{row['prior_volume']:.3g}",
        *("" if row[name] is None else f"{row[name]:.3f}" for name in shares),
    ]


def as_latex(rows: Sequence[Row]) -> str:
    """The text of evidence.tex: a tabular that needs no package. It holds none of a user's text."""
    lines = [r"\begin{tabular}{ll" + "r" * (len(_LATEX_HEADER) - 2) + "}", r"\hline"]
    lines += [" & ".join(_LATEX_HEADER) + r" \\", r"\hline"]
    for each in rows:
        shown = cells(each, at_most=r"$\leq$", plus_minus=r"\pm")
        shown[3] = f"${shown[3]}$"
        lines.append(" & ".join(shown) + r" \\")
    lines.append(r"\hline")
    if not all(each["trusted"] for each in rows):
        lines.append(rf"\multicolumn{{{len(_LATEX_HEADER)}}}{{l}}{{{UNTRUSTED_NOTE}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""])
