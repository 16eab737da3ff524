"""An `EnvSpec` that the release saved as JSON still makes its env."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from . import cases
from .records import FIXTURES, assert_repeats, assert_tight, recorded

FRESH = """
import sys
import gymnasium as gym
import numpy as np

make, text, out = sys.argv[1:]
spec = gym.envs.registration.EnvSpec.from_json(text)
assert "pass_gym" not in sys.modules
np.save(out, getattr(gym, make)(spec).reset(seed=3)[0])
"""


def saved(name):
    """The name of the function that makes it, and the JSON."""
    make = "make_vec" if cases.SPECS[name].kind == "batch" else "make"
    return make, (FIXTURES / "specs" / f"{name}.json").read_text()


@pytest.mark.parametrize("name", cases.SPECS)
def test_a_spec_remakes_its_env(name):
    make, text = saved(name)
    env = getattr(gym, make)(EnvSpec.from_json(text))
    assert_repeats(cases.play(env, seed=3), recorded("specs", name), cases.SPECS[name].searched)


@pytest.mark.parametrize("name", ["plain", "auto-batch"])
@pytest.mark.slow
def test_a_spec_needs_no_import_first(name, tmp_path):
    subprocess.run([sys.executable, "-c", FRESH, *saved(name), "first.npy"], cwd=tmp_path, check=True)
    assert_tight(np.load(tmp_path / "first.npy"), cases.SPECS[name].make().reset(seed=3)[0])
