"""Each release's functions give the same values, and its config files and small pickles mean the same."""

import dataclasses
import pkgutil

import gymnasium as gym
import numpy as np
import pytest

import pass_gym
from pass_gym import Config, Placement, Scatterers, Scene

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
    read_json,
    recorded,
    twice,
    unpickled,
)


@pytest.mark.parametrize(
    ("release", "name", "compute"),
    [
        (FIRST, "scene", lambda: cases.scene_arrays(cases.scene())),
        (SECOND, "functions", second.functions),
        (SECOND, "functions", lambda: second.functions(unpickled(SECOND, "block"))),
        (THIRD, "functions", third.functions),
        (FOURTH, "functions", fourth.functions),
    ],
)
def test_the_functions_give_what_they_gave(release, name, compute):
    assert_repeats(compute(), recorded("values", name, release))


@pytest.mark.parametrize("name", read_json(FIFTH / "pickled_names.json"))
def test_all_that_a_pickle_of_a_public_object_names_is_found(name):
    assert callable(pkgutil.resolve_name(name))


def test_pickled_functions_are_found():
    pickled = unpickled(THIRD, "functions")
    assert pickled and all(function is getattr(pass_gym, name) for name, function in pickled.items())
    assert unpickled(THIRD, "rooms")(5) == third.DRAWN(5)


@twice
@pytest.mark.parametrize(("name", "settings"), [("config", "motors"), ("config-trace", "trace")])
def test_a_config_is_like_a_fresh_one(name, settings, again):
    config = unpickled(FIRST, name, again)
    fresh = cases.config(settings)
    assert (type(config), config, hash(config), repr(config)) == (Config, fresh, hash(fresh), repr(fresh))
    assert dataclasses.replace(config, height=3) == dataclasses.replace(fresh, height=3) != config
    env = gym.make(cases.PLAIN, config=config, max_episode_steps=cases.EPISODE)
    assert_repeats(cases.play(env, seed=7), recorded("trajectories", f"plain-{settings}", FIRST))


def test_later_configs_are_like_fresh_ones():
    config = unpickled(SECOND, "config")
    assert (config, hash(config)) == (second.ROOM, hash(second.ROOM))
    assert unpickled(FOURTH, "configs") == {task: fourth.room(task) for task in fourth.TASKS}


@twice
@pytest.mark.parametrize(
    ("release", "name", "fresh"),
    [(FIRST, "trace", cases.trace), (SECOND, "trace", cases.trace), (FIFTH, "trace-part", fifth.trace_part)],
)
def test_a_trace_moves_users_as_a_fresh_one_does(release, name, fresh, again):
    def tracks(trace):
        env = gym.make(cases.PLAIN, mobility=trace, num_users=2, block_duration=0.5)
        return second.play(env, seed=1)["observation"]

    trace = unpickled(release, name, again)
    assert repr(trace) == repr(fresh())
    np.testing.assert_array_equal(tracks(trace), tracks(fresh()))
    np.testing.assert_array_equal(tracks(trace.between(2, 12)), tracks(fresh().between(2, 12)))


@twice
def test_a_scene_and_its_parts_keep_their_values(again):
    scene, placement, scatterers = (
        unpickled(FIRST, name, again) for name in ("scene", "placement", "scatterers")
    )
    assert (type(scene), type(placement), type(scatterers)) == (Scene, Placement, Scatterers)
    assert placement == scene.placement
    for one in scene, dataclasses.replace(scene, placement=placement, scatterers=scatterers):
        assert_repeats(cases.scene_arrays(one), recorded("values", "scene", FIRST))


def test_a_simulated_block_can_be_carried_on():
    after = unpickled(FOURTH, "simulated")
    np.testing.assert_allclose(after.reward, fourth.simulated().reward)
    rested = pass_gym.simulate(fourth.room("energy-efficiency"), after.scene, np.zeros_like(after.action))
    np.testing.assert_array_equal(rested.scene.placement.waveguides, after.scene.placement.waveguides)


@pytest.mark.parametrize(
    ("path", "meant"),
    [
        *((FIRST / file, cases.SETTINGS[name]) for file, name in cases.CONFIG_FILES.items()),
        *((SECOND / file, settings) for file, (_, settings) in second.CONFIG_FILES.items()),
        (FOURTH / "room.toml", {"scenario": "hall", "task": fourth.TASKS["energy-efficiency"]}),
    ],
)
@pytest.mark.usefixtures("blank_plots")
def test_a_config_file_means_what_it_meant(path, meant, command, tmp_path):
    quick = cases.flags({"policies": "random", "episodes": 1, "max_episode_steps": 1, "workers": 1})
    status, printed = command("compare", "--config", path, *quick, "--out", tmp_path)
    assert status == 0, printed
    assert pass_gym.load_comparison(tmp_path).config == gym.make(cases.PLAIN, **meant).unwrapped.config
