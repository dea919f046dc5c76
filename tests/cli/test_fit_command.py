import io
import json
import sys
from pathlib import Path

import pytest

import polhode
from polhode.cli.terminal import printable, progress_bar

PULSAR = ("--spin-period", 0.40504332163, "--spin-period-derivative", 6.002513e-14)
QUICK = (*PULSAR, "--precession-period", 511, "--precision", 0.2, "--no-report", "--threads", 1)


@pytest.fixture
def table(tmp_path):
    series = polhode.load(Path(__file__).parents[1] / "fixtures" / "format-1" / "fit").series
    rows = (f"{t},{v},{e}" for t, v, e in zip(series.mjd, series.value, series.error, strict=True))
    path = tmp_path / "[bold]x.csv"
    path.write_text("\n".join(["mjd,period_residual_ns,error_ns", *rows]))
    return path


@pytest.fixture
def no_fitting(monkeypatch):
    def forbid():
        monkeypatch.setattr("polhode.analysis.fit.fit", lambda *_, **__: pytest.fail("fitted"))

    return forbid


def test_json_is_alone_on_stdout_and_keeps_the_contract(cli, table, tmp_path):
    run = cli("fit", table, *QUICK, "--json", "--out", tmp_path / "out")
    summary = json.loads(run.out, parse_constant=pytest.fail)
    assert run.status == 0
    assert summary == json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary == polhode.load(tmp_path / "out").summary()
    assert summary["format"] == 1 and summary["trusted"] is True and summary["ln_bayes"] > 10
    assert {"ln_bayes_error", "prior_volume", "points", "warnings", "seconds"} <= set(summary)
    assert {"prolate", "a_above_quarter"} <= set(summary["probabilities"])
    for name in (
        "chi",
        "phi",
        "e2",
        "lambda",
        "a",
        "phase",
        "precession_period",
        "swing",
        "epsilon",
    ):
        described = summary["parameters"][name]
        assert described["q05"] <= described["median"] <= described["q95"] and "mean" in described


def test_options_reach_the_result(cli, table):
    options = (
        "--model geometric --e2-max 2 --e2-prior flat --lambda-max 0.1 --max-swing 5 --fix phi=10 "
        "--fix phase=0.5 --epoch 50000 --no-interpulse 2 --window 20 --start 49600 --end 51000 "
        "--exact-likelihood --seed 7 --json"
    )
    summary = json.loads(cli("fit", table, *QUICK, *options.split()).out)
    settings = summary["settings"]
    wanted = {"model": "geometric", "e2_max": 2, "e2_prior": "flat", "lambda_max": 0.1}
    wanted |= {"max_swing": 5, "fix": {"phi": 10, "phase": 0.5}, "epoch": 50000, "no_interpulse": 2}
    assert {name: settings["model"][name] for name in wanted} == wanted
    assert (settings["window"], settings["seed"], settings["precision"]) == (20, 7, 0.2)
    assert not settings["noise"]["linear_terms"]
    assert 49600 <= summary["input"]["start"] < summary["input"]["end"] <= 51000


def test_a_rerun_is_allowed_and_another_fit_is_refused_before_it_runs(
    cli, table, tmp_path, no_fitting
):
    command = ("fit", table, *QUICK, "--out", tmp_path)
    first = cli(*command)
    assert first.status == 0 and "[bold]x.csv" in first.out and "ln_bayes" in first.out
    assert cli(*command).status == 0
    assert cli(*command, "--seed", 1, "--force").status == 0
    no_fitting()
    refused = cli(*command)
    assert refused.status == 2 and "--force" in refused.err
    assert polhode.load(tmp_path).seed == 1


def test_a_hopeless_out_is_refused_before_the_fit(cli, table, tmp_path, no_fitting):
    no_fitting()
    assert "Not a directory" in cli("fit", table, *QUICK, "--out", table / "out").err
    source = table.rename(tmp_path / "summary.json")
    assert "is an input" in cli("fit", source, *QUICK, "--out", tmp_path, "--force").err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--fix a", "NAME=VALUE"),
        ("--fix a=much", "a must be a number"),
        ("--fix a=1 --fix a=0", "two values"),
        ("--fix mass=1", "cannot be fixed"),
        ("--max-swing -1", "swing limit"),
        ("--model cubic", "cubic"),
        ("--red-terms 5", "--noise red"),
        ("--noise red --exact-likelihood", "linear terms"),
        ("--start 60000", "no point"),
        ("--window nan", "window"),
        ("--seed -1", "seed"),
    ],
)
def test_an_impossible_option_is_one_line_and_leaves_nothing(cli, table, tmp_path, options, cause):
    run = cli("fit", table, *QUICK, *options.split(), "--out", tmp_path / "out")
    assert (run.status, run.out, run.err.count("\n")) == (2, "", 1)
    assert cause in run.err
    assert list(tmp_path.iterdir()) == [table]


def test_the_demo_is_called_synthetic_and_finds_its_star(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = cli("demo", "--no-report")
    assert run.status == 0 and "synthetic" in run.out
    summary = polhode.load("polhode-demo").summary()
    assert summary["input"]["synthetic"] and summary["trusted"] and summary["ln_bayes"] > 20
    assert summary["parameters"]["chi"]["q05"] < 71.8 < summary["parameters"]["chi"]["q95"]


def test_progress_is_drawn_only_on_a_terminal(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for is_terminal in (True, False):
        stream = io.StringIO()
        stream.isatty = lambda answer=is_terminal: answer
        monkeypatch.setattr(sys, "stderr", stream)
        with progress_bar() as progress:
            progress("[red]refining", 0.5)
        assert ("[red]refining" in stream.getvalue()) == is_terminal


def test_control_codes_in_a_name_do_not_reach_the_terminal():
    assert printable("a\x1b[2J\nb\udcff") == r"a\x1b[2J\nb\udcff"
