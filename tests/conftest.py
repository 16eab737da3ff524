import gc
import os
import random
import sys

import missing_extras
import pytest
from hypothesis import HealthCheck, settings

import pass_gym
from pass_gym._traces.loading import load_trace
from pass_gym.cli import main

os.environ["OMP_NUM_THREADS"] = "1"  # before torch loads: its threads spin while another process has a core
os.environ["MPLBACKEND"] = "agg"  # no test opens a window
gc.set_threshold(50_000, 20, 20)  # with torch and Numba loaded, each full collection is slow
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

# What each of the two workers starts with, as parts of test ids. The paper's link in an empty room has
# kernels of its own. One worker compiles those and then runs long tests that need no others, while the
# second compiles the kernels for every other link. From then on, both find all kernels in the cache.
ON_THE_PAPERS_LINK = (
    "test_the_checkers_pass_without_warnings[settings0",
    "under_the_bounds[paper]",
    "test_scratch_learns",
    "test_dependencies.py",
    "test_reproduce.py",
    "test_study.py",
    "test_the_recipe_learns",
)
ON_OTHER_LINKS = (
    "test_functions_make_the_reward",
    "under_the_bounds[warehouse]",
    "test_the_searches_see_the_link",
    "test_link.py",
    "test_boxes.py",
    "tasks/test_envs.py",
    "test_link_functions.py",
    "test_agents.py",
    "test_learning_tasks.py",
)


def pytest_addoption(parser):
    parser.addoption("--shuffle", type=int, metavar="SEED", help="run the tests in a random order")


def pytest_configure(config):
    if missing_extras.MISSING:
        config.pluginmanager.register(missing_extras)


@pytest.hookimpl(trylast=True)  # after -k has chosen
def pytest_collection_modifyitems(config, items):
    """With `--dist worksteal`, the first of two workers gets the first half of the tests."""
    if (seed := config.getoption("shuffle")) is not None:
        random.Random(seed).shuffle(items)
        return
    if getattr(config, "workerinput", {}).get("workercount") != 2:
        return
    half, rest = len(items) // 2, dict.fromkeys(items)

    def take(parts):
        taken = list(dict.fromkeys(item for part in parts for item in rest if part in item.nodeid))
        for item in taken:
            del rest[item]
        return taken

    first, second = take(ON_THE_PAPERS_LINK), take(ON_OTHER_LINKS)
    others, cut = list(rest), max(half - len(first), 0)
    items[:] = first + others[:cut] + second + others[cut:]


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
        missing_extras.skip_if_named(printed.err)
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
def short_validation(monkeypatch):
    """Makes the points of learning curves cheap."""
    from pass_gym.agents._running import validation

    def compare(*arguments, **options):
        return pass_gym.compare(*arguments, **{**options, "episodes": 2, "steps": 2})

    monkeypatch.setattr(validation, "compare", compare)
