import functools
import gc
import os
import random
import sys

import pytest
from hypothesis import HealthCheck, settings

import pass_gym
from pass_gym._traces.loading import load_trace
from pass_gym.baselines._searches import typical
from pass_gym.baselines._searches import typical as on_average
from pass_gym.baselines._searches import typical as period
from pass_gym.cli import main

os.environ["OMP_NUM_THREADS"] = "1"  # before torch loads: its threads spin while another process has a core
os.environ["MPLBACKEND"] = "agg"  # no test opens a window
gc.set_threshold(50_000, 20, 20)  # with torch and Numba loaded, each full collection is slow
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--shuffle", type=int, metavar="SEED", help="run the tests in a random order")


def pytest_collection_modifyitems(config, items):
    seed = config.getoption("shuffle")
    if seed is not None:
        random.Random(seed).shuffle(items)


@pytest.fixture(autouse=True)
def _close_figures():
    """Snippets and tests open pyplot's figures as users do, and leave them open."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture
def command(capsys, tmp_path, monkeypatch):
    """Runs `pass-gym` in an empty folder; returns its exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        printed = capsys.readouterr()
        return status, printed.out + printed.err

    return run


@pytest.fixture
def load(tmp_path):
    """`load_trace` on a file with this text or these bytes."""

    def run(content, **options):
        path = tmp_path / "people.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_trace(path, **options)

    return run


@pytest.fixture
def rough_layouts(monkeypatch):
    """Finds the layout of `best-fixed` and the period of `two-timescale` from few draws, for this test."""
    monkeypatch.setattr(typical, "_DRAWS", 64)
    monkeypatch.setattr(on_average, "_WORK", 3e7)
    monkeypatch.setattr(on_average, "_kept_habits", functools.cache(on_average._habits))
    monkeypatch.setattr(period, "_MOST_TRACKS", 1)
    monkeypatch.setattr(period, "_kept_period", functools.cache(period._best_period))


@pytest.fixture
def blank_plots(monkeypatch):
    """For tests of something else: plots are still built, but their files get an empty picture."""
    from matplotlib.figure import Figure

    save = Figure.savefig

    def save_blank(_, file, **options):
        save(Figure(figsize=(0.1, 0.1)), file, **options)

    monkeypatch.setattr(Figure, "savefig", save_blank)


@pytest.fixture
def one_baseline(monkeypatch):
    """A learning curve then has only `at-rest` beside it."""
    from pass_gym.agents._running import run

    monkeypatch.setattr(run, "_BASELINES", ["at-rest"])
    monkeypatch.setattr(run, "_SEEING", [])


@pytest.fixture
def short_validation(monkeypatch, rough_layouts):
    """Makes the points of learning curves cheap."""
    from pass_gym.agents._running import rooms

    def compare(*arguments, **options):
        return pass_gym.compare(*arguments, **{**options, "episodes": 2, "steps": 2})

    monkeypatch.setattr(rooms, "compare", compare)


@pytest.fixture
def quick_curves(short_validation, one_baseline, blank_plots):
    """For tests of runs: their learning curves are real, but short."""
