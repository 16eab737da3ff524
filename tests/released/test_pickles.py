"""The release's pickles open, carry on as they would have, and can be pickled again."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
import pytest

from pass_gym import Config, Placement, Scatterers, Scene, baselines

from . import cases
from .records import (
    FIXTURES,
    assert_repeats,
    assert_same_decisions,
    nearly,
    read_json,
    read_rows,
    recorded,
    unpickled,
)


@pytest.fixture(params=["as-released", "pickled-again"])
def unpickle(request):
    return functools.partial(unpickled, FIXTURES, again=request.param != "as-released")


@pytest.mark.parametrize(("name", "settings"), [("config", "motors"), ("config-trace", "trace")])
def test_a_config_is_like_a_fresh_one(name, settings, unpickle):
    config, fresh = unpickle(name), cases.config(settings)
    assert (type(config), config, hash(config), repr(config)) == (Config, fresh, hash(fresh), repr(fresh))
    assert dataclasses.replace(config, height=3) == dataclasses.replace(fresh, height=3) != config
    env = gym.make(cases.PLAIN, config=config, max_episode_steps=cases.EPISODE)
    assert_repeats(cases.play(env, seed=7), recorded("trajectories", f"plain-{settings}"))


def test_a_trace_gives_the_same_tracks(unpickle):
    trace = unpickle("trace")
    assert repr(trace) == repr(cases.trace())
    env = gym.make(cases.PLAIN, **cases.SETTINGS["trace"], mobility=trace, max_episode_steps=cases.EPISODE)
    assert_repeats(cases.play(env, seed=7), recorded("trajectories", "plain-trace"))


def test_a_scene_and_its_parts_keep_their_values(unpickle):
    scene, placement, scatterers = unpickle("scene"), unpickle("placement"), unpickle("scatterers")
    assert (type(scene), type(placement), type(scatterers)) == (Scene, Placement, Scatterers)
    assert placement == scene.placement
    for one in scene, dataclasses.replace(scene, placement=placement, scatterers=scatterers):
        assert_repeats(cases.scene_arrays(one), recorded("values", "scene"))


def test_a_comparison_summarises_and_saves(unpickle, tmp_path):
    comparison, folder = unpickle("comparison"), FIXTURES / "comparison"
    assert comparison.config == cases.config("two-movable")
    summary = comparison.summary()
    for policy, entry in read_json(folder / "comparison.json")["summary"].items():
        assert {key: summary[policy][key] for key in entry} == nearly(entry)
    comparison.save(tmp_path)
    released = read_rows(folder / "results.csv")
    assert [{key: row[key] for key in released[0]} for row in read_rows(tmp_path / "results.csv")] == released


@pytest.mark.parametrize("name", cases.PICKLED_POLICIES)
def test_a_policy_decides_as_it_did(name, unpickle):
    policy, released = unpickle(f"policy-{name}"), recorded("decisions", name)
    assert isinstance(policy, baselines.Policy)
    assert_same_decisions(cases.decisions(policy, released), released)


@pytest.mark.parametrize("name", cases.PICKLED_AGENTS)
def test_an_agent_decides_as_it_did(name, unpickle):
    released = recorded("decisions", name)
    assert_same_decisions(cases.decisions(unpickle(f"agent-{name}"), released), released, network=True)


@pytest.mark.parametrize("name", cases.PICKLED_ENVS)
def test_an_env_carries_on(name, unpickle):
    played = cases.continued(name, unpickle(f"env-{name}"))
    assert_repeats(played, recorded("continued", name), cases.PICKLED_ENVS[name].searched)


def test_an_env_that_was_never_reset_still_needs_it(unpickle):
    env = unpickle("env-never-reset").unwrapped
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(env.action_space.shape))


def test_an_env_draws_its_episode_so_far(unpickle):
    """Frames depend on Matplotlib's version, so the reference is a fresh env at the same step."""
    env, fresh = unpickle("env-rendering"), cases.env_to_pickle("rendering")
    for _ in range(2):
        assert np.mean(env.render() != fresh.render()) < 1e-4
        for one in env, fresh:
            cases.play(one, steps=1)
