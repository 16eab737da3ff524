"""Settings as Hydra, RLlib and JSON files hand them over."""

import dataclasses

import gymnasium as gym
import pytest
from omegaconf import OmegaConf
from support import ENV_ID

from pass_gym import SCENARIOS, Config


@pytest.mark.parametrize("mapping", [dict, OmegaConf.create])
def test_a_mapping_may_name_a_scenario_and_list_boxes(mapping):
    given = mapping({"scenario": "hall", "obstacles": [[2, 4, 8, 5, 1.5]], "movable_waveguides": [0, 2]})
    meant = dataclasses.replace(SCENARIOS["hall"], obstacles=[(2, 4, 8, 5, 1.5)], movable_waveguides=(0, 2))
    for env in (
        gym.make(ENV_ID, config=given),
        gym.make(ENV_ID, **given),
        gym.make_vec(ENV_ID, 2, config=given),
    ):
        assert env.unwrapped.config == meant
    assert gym.make(ENV_ID, config=given, height=4).unwrapped.config == dataclasses.replace(meant, height=4)


def test_a_mapping_and_the_other_settings_are_checked_together():
    env = gym.make(ENV_ID, config={"num_waveguides": 2}, num_users=2)
    assert env.unwrapped.config == Config(num_waveguides=2, num_users=2)
    with pytest.raises(ValueError, match="Pass one of them"):
        gym.make(ENV_ID, config={"scenario": "hall"}, scenario="crowd")


@pytest.mark.parametrize("box", ["12345", b"12345", {1, 2, 3, 4, 5}, dict.fromkeys(range(1, 6))])
def test_five_of_anything_else_are_no_box(box):
    with pytest.raises(ValueError, match="list of boxes"):
        Config(obstacles=[box])
