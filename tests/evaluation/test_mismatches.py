"""A policy that is scored on something other than what it was made for is refused, or draws a warning."""

import dataclasses
import functools
import warnings

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecMonitor, VecNormalize
from support import ENV_ID

import pass_gym
from pass_gym import agents, baselines
from pass_gym.wrappers import DelayRamp

HALL = pass_gym.SCENARIOS["hall"]
OTHER = dataclasses.replace(HALL, frequency_ghz=28, height=4)
SHORT = {"episodes": 2, "steps": 2}
QUIET = {**SHORT, "references": False, "verbose": False}
WAYS = {
    "compare": lambda policy, out: pass_gym.compare({"p": policy}, HALL, **QUIET),
    "sweep": lambda policy, out: pass_gym.sweep(lambda _: {"p": policy}, "height", [3], HALL, **QUIET),
    "record": lambda policy, out: pass_gym.record(policy, HALL, **SHORT),
    "render": lambda policy, out: pass_gym.render({"p": policy}, HALL, steps=1, out=out / "a.gif"),
}
FORMS = {
    "policy": lambda room: baselines.make_policy("random", room),
    "method": lambda room: functools.partial(baselines.make_policy("random", room).predict, state=None),
    "wrapped": lambda room: pass_gym.with_wrappers(baselines.make_policy("random", room)),
    "model": lambda room: PPO("MlpPolicy", gym.make(ENV_ID, config=room), seed=0),
    "native model": lambda room: PPO("MlpPolicy", VecMonitor(agents.make_vec_env(room, 2)), seed=0),
}
NAMED = r"(other settings|another room) than .*: height=4.0, not 3.0; wavelength=0.0107\d+, not 0.01\."


@pytest.mark.parametrize("way", WAYS)
def test_every_way_to_play_names_the_settings_that_differ(way, tmp_path):
    with pytest.raises(ValueError, match=NAMED):
        WAYS[way](FORMS["policy"](OTHER), tmp_path)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_policy_is_noticed_and_a_fitting_one_is_not(form, tmp_path):
    with (
        pytest.warns(UserWarning, match=NAMED) if "model" in form else pytest.raises(ValueError, match=NAMED)
    ):
        WAYS["compare"](FORMS[form](OTHER), tmp_path)
    with warnings.catch_warnings(action="error", category=UserWarning):
        WAYS["compare"](FORMS[form](dataclasses.replace(HALL, initial_layout="dense")), tmp_path)


class Twice(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)[1]
        observation, reward, *rest = self.env.step(action)
        return observation, first + reward, *rest


def move(observation):
    return np.full((*observation.shape[:-1], 21), 0.3)


def fined(env):
    return gym.wrappers.TransformReward(env, lambda reward: reward - 1)


EASING = {
    "ramp": [lambda env: DelayRamp(env, 100), gym.wrappers.NormalizeReward],
    "batch": [lambda envs: VecNormalize(envs, norm_obs=False), VecMonitor],
    "skipping": [Twice],
}


@pytest.mark.parametrize("easing", EASING)
def test_a_reward_of_a_wrappers_own_is_reported_whatever_else_wraps(easing, tmp_path):
    with warnings.catch_warnings(action="error", category=UserWarning):
        WAYS["compare"](pass_gym.with_wrappers(move, *EASING[easing]), tmp_path)
    with pytest.warns(UserWarning, match="TransformReward of .* changes the reward"):
        WAYS["record"](pass_gym.with_wrappers(move, fined, *EASING[easing]), tmp_path)


@pytest.mark.slow
def test_the_warning_comes_back_from_workers_and_stays_with_the_results(tmp_path):
    policy = pass_gym.with_wrappers(
        lambda observation: np.zeros(21), lambda env: gym.wrappers.TransformReward(env, np.negative)
    )
    with pytest.warns(UserWarning, match="TransformReward of mine changes the reward"):
        pass_gym.compare({"mine": policy}, HALL, workers=2, out=tmp_path, **QUIET)
    assert "TransformReward of mine" in pass_gym.load_comparison(tmp_path).latex()
