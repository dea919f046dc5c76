"""`polhode fit`."""

from pathlib import Path
from typing import Annotated, Literal

from cyclopts import Parameter

from polhode.cli._fit_options import (
    PRIOR_GROUP,
    DataOptions,
    NoiseOptions,
    PriorOptions,
    Problem,
    SamplingOptions,
)
from polhode.cli._output_options import OutputOptions
from polhode.cli._pulsar_options import PulsarOptions
from polhode.cli._terminal import fit_table


def command(
    file: Path,
    /,
    *,
    prior: PriorOptions,
    model: Annotated[
        Literal["full", "geometric", "axisymmetric"], Parameter(group=PRIOR_GROUP)
    ] = "full",
    pulsar: PulsarOptions | None = None,
    data: DataOptions | None = None,
    noise: NoiseOptions | None = None,
    sampling: SamplingOptions | None = None,
    output: OutputOptions | None = None,
) -> None:
    """Fit the precession model to a table or to arrival times.

    Parameters
    ----------
    file
        A table of period, frequency, nudot or timing residuals, or a tim file with --par.
    model
        The geometric model has a = 0, and the axisymmetric one e2 = 0.
    """
    from polhode.inference._fit import fit
    from polhode.inference.results._result import Result

    problem = Problem.from_options(file, pulsar, prior, data, noise, sampling, model)
    (output or OutputOptions()).run(problem, Result, fit, fit_table)
