"""The files of sb3-contrib's algorithms: `make ecosystem`."""

import gymnasium as gym
import pytest
from sb3_contrib import ARS, TQC, TRPO, CrossQ
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import ENV_ID, reward_by_hand

import pass_gym
from pass_gym import SCENARIOS, agents

HALL, STEPS = SCENARIOS["hall"], 8


def make():
    return DummyVecEnv([lambda: gym.make(ENV_ID, config=HALL, max_episode_steps=STEPS)])


def reward(policy):
    result = pass_gym.compare(
        {"mine": policy}, HALL, episodes=1, steps=STEPS, references=False, verbose=False
    )
    return result.rows[0]["reward"]


@pytest.mark.parametrize(
    ("algorithm", "network", "options"),
    [
        (ARS, "LinearPolicy", {"zero_policy": False}),
        (ARS, "MlpPolicy", {"zero_policy": False, "policy_kwargs": {"net_arch": [8]}}),
        (TQC, "MlpPolicy", {"buffer_size": 1}),
        (CrossQ, "MlpPolicy", {"buffer_size": 1}),
        (TRPO, "MlpPolicy", {}),
    ],
)
def test_a_zip_earns_what_its_model_does(algorithm, network, options, tmp_path):
    model = algorithm(network, make(), seed=0, **options)
    model.save(tmp_path / "mine.zip")
    expected = reward_by_hand(model, make(), 0, STEPS)
    assert reward(agents.load(tmp_path / "mine.zip", HALL)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("norm_obs", [True, False])
def test_ars_gets_statistics_only_if_it_had_them(norm_obs, tmp_path):
    envs = VecNormalize(make(), norm_obs=norm_obs)
    model = ARS("LinearPolicy", envs, n_delta=2, zero_policy=False, seed=0).learn(32)
    model.save(tmp_path / "mine.zip")
    if norm_obs:
        with pytest.raises(ValueError, match="statistics are missing"):
            agents.load(tmp_path / "mine.zip", HALL)
    (other := VecNormalize(make())).reset()
    (envs if norm_obs else other).save(tmp_path / "vecnormalize.pkl")
    envs.training = envs.norm_reward = False
    expected = reward_by_hand(model, envs, 0, STEPS)
    assert reward(agents.load(tmp_path / "mine.zip", HALL)) == pytest.approx(expected, abs=1e-4)
