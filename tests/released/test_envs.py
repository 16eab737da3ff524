"""Each release's envs give the same numbers, and their specs and pickles still open and carry on."""

import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec

from . import cases
from . import fifth_cases as fifth
from . import fourth_cases as fourth
from . import second_cases as second
from . import third_cases as third
from .records import (
    FIFTH,
    FIRST,
    FOURTH,
    SECOND,
    THIRD,
    assert_repeats,
    assert_tight,
    each,
    recorded,
    twice,
    unpickled,
)


def assert_plays_as(release, group, name, played, searched=None):
    released = recorded(group, name, release)
    if release == FIFTH:  # its observations have gains in float32, whose last digits vary with the CPU
        np.testing.assert_allclose(played["observation"], released.pop("observation"), atol=1e-5)
    if searched is None:
        searched = ("observation", "reward") * second.searches(name)
    assert_repeats(played, released, searched)


@each({FIRST: cases.TRAJECTORIES, SECOND: second.ENVS})
def test_a_trajectory_repeats_with_all_its_infos(release, name):
    case = (cases.TRAJECTORIES if release == FIRST else second.ENVS)[name]
    played = cases.play(case.make(), seed=7, options=case.options)
    assert_plays_as(release, "trajectories", name, played, case.searched)


@each({THIRD: third.ENVS, FOURTH: fourth.ENVS, FIFTH: fifth.ENVS})
def test_a_trajectory_repeats_under_wrappers(release, name):
    make = {THIRD: third.env, FOURTH: fourth.env, FIFTH: fifth.env}[release]
    assert_plays_as(release, "trajectories", name, second.play(make(name), seed=7))


def spec_of(release, name):
    """The name of the function that makes it, and the JSON."""
    text = (release / "specs" / f"{name}.json").read_text(encoding="utf-8")
    return "make_vec" if "batch" in name else "make", text


@each(
    {FIRST: cases.SPECS, SECOND: second.SPECS, THIRD: third.SPECS, FOURTH: fourth.SPECS, FIFTH: fifth.SPECS}
)
def test_a_spec_remakes_its_env(release, name):
    make, text = spec_of(release, name)
    env = getattr(gym, make)(EnvSpec.from_json(text))
    assert not type(env.unwrapped).__module__.startswith("pass_gym._migrations")
    if release == FIRST:
        assert_plays_as(release, "specs", name, cases.play(env, seed=3), cases.SPECS[name].searched)
    elif release == SECOND:
        assert_plays_as(release, "specs", name, second.play(env, seed=3))
    else:
        assert_plays_as(release, "trajectories", name, second.play(env, seed=7))


FRESH = """
import sys
import gymnasium as gym
import numpy as np
make, text, out = sys.argv[1:]
spec = gym.envs.registration.EnvSpec.from_json(text)
assert "pass_gym" not in sys.modules
np.save(out, getattr(gym, make)(spec).reset(seed=3)[0])
"""


@pytest.mark.parametrize("name", ["plain", "auto-batch"])
@pytest.mark.slow
def test_a_spec_needs_no_import_first(name, tmp_path):
    subprocess.run(
        [sys.executable, "-c", FRESH, *spec_of(FIRST, name), "first.npy"], cwd=tmp_path, check=True
    )
    assert_tight(np.load(tmp_path / "first.npy"), cases.SPECS[name].make().reset(seed=3)[0])


@twice
@each(
    {
        FIRST: cases.PICKLED_ENVS,
        SECOND: second.PICKLED_ENVS,
        THIRD: third.ENVS,
        FOURTH: fourth.PICKLED_ENVS,
        FIFTH: fifth.ENVS,
    }
)
def test_a_pickled_env_carries_on(release, name, again):
    env = unpickled(release, f"env-{name}", again)
    if release == FIRST:
        searched = cases.PICKLED_ENVS[name].searched
        assert_plays_as(release, "continued", name, cases.continued(name, env), searched)
    else:
        assert_plays_as(release, "continued", name, second.play(env))


@twice
def test_an_env_that_was_never_reset_still_needs_it(again):
    env = unpickled(FIRST, "env-never-reset", again).unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(env.action_space.shape))


@twice
def test_an_env_draws_its_episode_so_far(again):
    """Frames depend on Matplotlib's version, so the reference is a fresh env at the same step."""
    env = unpickled(FIRST, "env-rendering", again)
    fresh = cases.env_to_pickle("rendering")
    for _ in range(2):
        assert np.mean(env.render() != fresh.render()) < 1e-4
        for one in env, fresh:
            cases.play(one, steps=1)
