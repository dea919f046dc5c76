"""Whether a detection is the same at every radio frequency, as anything but dispersion must be."""

from collections.abc import Callable

from polhode.data.series import Series
from polhode.noise.dispersion import is_multiband
from polhode.results.wording import DETECTION

ONE_BAND = "the TOAs are in one band, so dispersion is not excluded"


def dispersion_findings(
    series: Series, ln_bayes: float, ln_bayes_of_dispersion: Callable[[], float]
) -> tuple[list[str], list[str]]:
    """The doubts and the warnings about a detection with this `ln_bayes`."""
    if series.radio_frequency is None:
        return [], []
    if not is_multiband(series):
        return [], [ONE_BAND]
    lead = ln_bayes_of_dispersion() - ln_bayes
    if lead > 0:
        return [
            f"a periodic dispersion measure fits better than precession, by {lead:.1f} in "
            "ln_bayes: the signal is not shown to be the same at every radio frequency"
        ], []
    if lead > -DETECTION:
        return [], [
            f"dispersion is not excluded: a periodic dispersion measure is only {-lead:.1f} behind"
        ]
    return [], []
