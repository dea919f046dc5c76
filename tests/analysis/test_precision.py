"""A comparison spends precision where it can change the verdict, unless the user asks for it."""

from types import SimpleNamespace

import numpy as np
import pytest

import polhode
from polhode.analysis import compare
from polhode.hypotheses.interface import BaseHypothesis


@pytest.fixture
def asked(monkeypatch):
    """The precision that each run of a comparison asks of a noise and one other hypothesis."""
    runs = []

    class Fixed(BaseHypothesis):
        name, ln_bayes = "fixed", 0.0

        def priors(self, context):
            return {}

        def evidence(self, context, null, precision, workers):
            runs.append(precision)
            found = compare.HYPOTHESES[0]().evidence(context, null, precision, workers)
            return compare.replace(found, ln_bayes=Fixed.ln_bayes, error=precision)

    def stop(*_):
        raise EOFError

    def run(ln_bayes, call):
        Fixed.ln_bayes, runs[:] = ln_bayes, []
        with pytest.raises(EOFError):
            call()
        return runs

    monkeypatch.setattr(compare, "HYPOTHESES", [compare.HYPOTHESES[0], Fixed])
    monkeypatch.setattr(compare._Run, "checked", stop)
    return run


@pytest.mark.parametrize(
    ("ln_bayes", "options", "precisions"),
    [(50, {}, [0.15]), (3.2, {}, [0.15, 0.03]), (50, {"precision": 0.03}, [0.03])],
)
def test_only_a_close_call_or_the_user_asks_for_the_finest_error(
    asked, ln_bayes, options, precisions
):
    rng = np.random.default_rng(0)
    series = polhode.Series(50000 + 30.0 * np.arange(30), rng.normal(0, 1e-3, 30), 1e-3, "residual")
    model = polhode.Precession(polhode.Pulsar(0.4, 6e-14), 300)
    assert (
        asked(ln_bayes, lambda: polhode.compare(series, model, forecast=False, **options))
        == precisions
    )


def test_the_command_passes_on_whether_a_precision_was_given(asked, cli, tmp_path):
    rows = (f"{50000 + 30 * i},{1e-3 * np.sin(i * i)},1e-3" for i in range(30))
    (table := tmp_path / "synthetic.csv").write_text("\n".join(["mjd,residual_s,error_s", *rows]))
    spin = "--spin-period", 0.4, "--spin-period-derivative", 6e-14
    line = "compare", table, *spin, "--precession-period", 300, "--no-forecast"
    assert asked(50, lambda: cli(*line)) == [0.15]
    assert asked(50, lambda: cli(*line, "--precision", 0.03)) == [0.03]


def test_leads_far_from_the_threshold_need_no_second_run():
    def close(**values):
        found = {n: (SimpleNamespace(ln_bayes=x, error=0.1), 0) for n, x in values.items()}
        return compare._near_a_threshold(found)

    assert close(noise=0, a=100, b=96.8, c=3.0) == ["a", "b"]
    assert close(noise=0, a=-1, b=0.5) == []
    assert close(noise=0, a=4.5, b=2.9) == ["b"]
