"""Where the fixtures are, and how closely their results must be repeated."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

RELEASES = [Path(__file__).parent / "fixtures" / f"0.{minor}.0" for minor in (1, 2, 3, 4, 5)]
FIRST, SECOND, THIRD, FOURTH, FIFTH = RELEASES

twice = pytest.mark.parametrize("again", [False, True], ids=["as-released", "pickled-again"])


NETWORKS_WARN = pytest.mark.filterwarnings("ignore:The agent .* was trained")
"""The recorded cases play agents in rooms that they were not trained in."""


def each(names):
    """Run a test for each release and each of its names."""
    pairs = [pytest.param(one, name, id=f"{one.name}-{name}") for one in names for name in names[one]]
    return pytest.mark.parametrize(("release", "name"), pairs)


def read_json(path):
    return json.loads(path.read_text(encoding="utf-8"))


def recorded(group, case, release):
    """The arrays of one case, by name."""
    with np.load(release / f"{group}.npz") as file:
        arrays = {key.removeprefix(f"{case}/"): file[key] for key in file if key.startswith(f"{case}/")}
    assert arrays, f"{group}.npz has no case {case}"
    return arrays


def nearly(row):
    """For `==`: the last digits of an interval depend on SciPy's version."""
    return {key: pytest.approx(one, rel=1e-9) if isinstance(one, float) else one for key, one in row.items()}


def assert_tight(actual, expected, name=""):
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype), name
    tolerance = np.finfo(np.float32).eps if expected.dtype == np.float32 else 1e-9
    assert_allclose(actual, expected, rtol=tolerance, atol=tolerance, err_msg=name)


def assert_mostly(actual, expected, name="", tolerance=1e-6):
    """For what a float32 search found, a row for each search: another CPU may break a near tie otherwise."""
    assert (actual.shape, actual.dtype) == (expected.shape, expected.dtype), name
    same = np.isclose(actual, expected, rtol=tolerance, atol=tolerance).reshape(len(expected), -1).all(axis=1)
    assert same.mean() > 0.5, f"{name}: only {same.sum()} of {len(same)} rows are as released"
    if expected.ndim == 1:
        assert_allclose(actual.mean(), expected.mean(), rtol=0.02, atol=tolerance, err_msg=f"mean {name}")


def assert_repeats(actual, expected, searched=()):
    """`searched` names the arrays that depend on a search. `actual` may have more arrays than `expected`."""
    for name, values in expected.items():
        (assert_mostly if name in searched else assert_tight)(actual[name], values, name)


def assert_same_decisions(actual, expected, network=False):
    """A network's last float32 digits vary with the CPU, and a micrometre already shows in the rate."""
    if network:
        moves = expected["moves"]
        assert_allclose(actual["moves"], moves, atol=1e-4, err_msg="moves")
        assert_mostly(actual["antennas"], expected["antennas"], "antennas", 1e-5)
        assert_mostly(actual["reward"], expected["reward"], "reward", 1e-3)
    else:
        assert_repeats(actual, expected, searched=expected)


def unpickled(release, name, again=False):
    value = pickle.loads((release / "pickles" / f"{name}.pickle").read_bytes())
    return pickle.loads(pickle.dumps(value)) if again else value
