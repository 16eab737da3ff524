import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from support import ENV_ID

import pass_gym
from pass_gym import Config
from pass_gym._base.checks import InputError
from pass_gym.cli import main

pytestmark = pytest.mark.usefixtures("blank_plots")

ROOM = {"num_waveguides": 4, "num_users": 2, "size_y": 40}
LAYOUT = (8.0, 16.0, 24.5, 32.0)


def start_of(env):
    env.reset(seed=0)
    return tuple(env.unwrapped.placement.waveguides)


@pytest.mark.parametrize("form", [list, tuple, np.array, np.float32])
def test_an_env_starts_at_the_positions(form):
    env = gym.make(ENV_ID, **ROOM, initial_layout=form(LAYOUT))
    assert start_of(env) == LAYOUT
    assert {env.unwrapped.config} == {Config(**ROOM, initial_layout=LAYOUT)}


def test_the_positions_survive_specs_and_pickles_and_can_be_configured():
    for settings in {**ROOM, "initial_layout": LAYOUT}, {"config": Config(**ROOM, initial_layout=LAYOUT)}:
        env = gym.make(ENV_ID, **settings)
        assert start_of(gym.make(EnvSpec.from_json(env.spec.to_json()))) == LAYOUT
        assert start_of(pickle.loads(pickle.dumps(env))) == LAYOUT
    env.unwrapped.configure(initial_layout=[1, 2, 3, 4])
    assert start_of(env) == (1, 2, 3, 4)


@pytest.mark.parametrize(
    ("layout", "cause"),
    [
        ([8, 16, 24], "3 positions, but num_waveguides=4"),
        ([], "0 positions"),
        ([8, 16, 24, 41], r"\[3\] = 41 m is outside"),
        ([-1, 16, 24, 32], r"\[0\] = -1 m is outside"),
        ([16, 8, 24, 32], "ascending"),
        ([8, 8.2, 24, 32], "min_waveguide_gap"),
        ([8, np.nan, 24, 32], r"\[1\] must be a number"),
        ([8, "16", 24, 32], r"\[1\] must be a number"),
        (np.ones((2, 2)), "each waveguide's y"),
        (8, "each waveguide's y"),
        (None, "each waveguide's y"),
        ("dens", "Did you mean 'dense'"),
    ],
)
def test_bad_positions_are_refused_by_name(layout, cause):
    with pytest.raises(InputError, match=cause) as error:
        Config(**ROOM, initial_layout=layout)
    assert "initial_layout" in str(error.value)


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("initial_layout = [8, 16, 24.5, 32]", []),
        ('initial_layout = "dense"', ["--initial-layout", "8,16,24.5,32"]),
    ],
)
def test_flags_and_files_give_positions_and_the_record_keeps_them(tmp_path, text, flags):
    (tmp_path / "room.toml").write_text(f'scenario = "hall"\n{text}')
    short = ["--policies", "random", "--episodes", "2", "--max-episode-steps", "1"]
    assert (
        main(["compare", "--config", str(tmp_path / "room.toml"), *flags, *short, "--out", str(tmp_path)])
        == 0
    )
    (record,) = tmp_path.glob("*.json")
    assert json.loads(record.read_text())["config"]["initial_layout"] == list(LAYOUT)


def test_a_sweep_takes_positions_beside_names(tmp_path):
    def at_rest(config):
        return {"at-rest": pass_gym.baselines.make_policy("at-rest", config, search_effort=1)}

    values = ["sparse", [0, 40 / 3, 80 / 3, 40], LAYOUT]
    options = {"episodes": 2, "steps": 2, "references": False, "verbose": False, "out": tmp_path}
    result = pass_gym.sweep(at_rest, "initial_layout", values, pass_gym.SCENARIOS["hall"], **options)
    named, same, other = (one.summary()["at-rest"]["reward"] for one in result.comparisons)
    assert same == pytest.approx(named)
    assert other != pytest.approx(named)
