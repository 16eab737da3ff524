"""Streams whose encoding lacks some letters."""

import io
import sys

import numpy as np
import pytest
from support import SMALL

import pass_gym
from pass_gym import Config
from pass_gym._evaluation.jobs import run_jobs
from pass_gym.baselines._figures import experiments


@pytest.fixture
def use(monkeypatch):
    """Puts a strict stream in place of both standard ones, and returns a function that reads it."""

    def run(encoding, terminal=False):
        stream = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True)
        stream.isatty = lambda: terminal
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        return lambda: stream.buffer.getvalue().decode(encoding)

    return run


@pytest.mark.parametrize(
    ("encoding", "name", "sign"),
    [("ascii", r"caf\xe9-\u03b2", "+/-"), ("cp1252", r"café-\u03b2", "±"), ("utf-8", "café-β", "±")],
)
def test_a_comparison_prints_in_full(use, encoding, name, sign):
    printed = use(encoding)
    policies = dict.fromkeys(["café-β", "b"], lambda observation: np.zeros(5))
    entry = pass_gym.compare(policies, Config(**SMALL), episodes=2, steps=2).summary()["b"]
    cell = f"{entry['reward']:.3f} {sign} {entry['reward_ci95']:.3f}"
    lines = [line for line in printed().splitlines() if cell in line]
    assert [line.split()[0].strip("|") for line in lines] == [name, "b"]
    assert lines[0].index(sign) == lines[1].index(sign)
    assert f"{name} never moved" in printed()


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
@pytest.mark.parametrize("columns", ["12", "80"])
def test_a_progress_bar_fits_any_terminal(use, encoding, columns, monkeypatch):
    monkeypatch.setenv("COLUMNS", columns)
    monkeypatch.setenv("TERM", "xterm")
    printed = use(encoding, terminal=True)
    assert dict(run_jobs([lambda: 7], "Episodes", 1, None, True)) == {0: 7}
    assert "E" in printed()


def test_the_papers_claims_print_in_ascii(use, tmp_path):
    printed, rates = use("ascii"), dict.fromkeys(["proposed", "dense-fpw", "sparse-fpw"], np.ones(2))
    experiments.write(tmp_path / "table2", {("single-user", 1): rates, ("multi-user", 6): rates})
    assert "paper 18.56, ours 1.00 +/- 0.00" in printed()


def test_a_shortened_repr_is_ascii():
    policies = {letter * 50: lambda observation: np.zeros(13) for letter in "abcde"}
    text = repr(pass_gym.compare(policies, Config(**SMALL), episodes=1, steps=1, verbose=False))
    assert (text.isascii(), text.count("...")) == (True, 5)
