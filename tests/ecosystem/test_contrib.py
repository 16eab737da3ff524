"""The files of sb3-contrib's algorithms: `make ecosystem`."""

import gymnasium as gym
import pytest
from sb3_contrib import ARS, TQC, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import AUTO_ID, ENV_ID, reward_by_hand

import pass_gym
from pass_gym import SCENARIOS, agents
from pass_gym.wrappers import DiscreteMoves

HALL, STEPS = SCENARIOS["hall"], 8


def make():
    return DummyVecEnv([lambda: gym.make(ENV_ID, config=HALL, max_episode_steps=STEPS)])


def reward(policy):
    result = pass_gym.compare(
        {"mine": policy}, HALL, episodes=1, seed=0, steps=STEPS, references=False, verbose=False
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
        (RecurrentPPO, "MlpLstmPolicy", {}),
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
    with pytest.raises(ValueError, match="statistics are missing"):
        agents.load(tmp_path / "mine.zip", HALL)
    envs.save(tmp_path / "vecnormalize.pkl")
    envs.training = envs.norm_reward = False
    expected = reward_by_hand(model, envs, 0, STEPS)
    assert reward(agents.load(tmp_path / "mine.zip", HALL)) == pytest.approx(expected, abs=1e-4)


def test_a_maskable_model_takes_no_forbidden_action(tmp_path):
    def masked(env):
        return ActionMasker(env, lambda _: [True] + [False] * 5)

    bare = DiscreteMoves(gym.make(AUTO_ID, config=HALL))
    model = MaskablePPO("MlpPolicy", masked(bare), seed=0)
    model.policy.action_net.bias.data[5] = 9  # it would go as far as it can
    model.save(tmp_path / "mine.zip")
    for policy in model, model.predict, tmp_path / "mine.zip":
        assert not pass_gym.record(policy, masked(bare), episodes=1, steps=STEPS)["delay"].any()
    named = pass_gym.with_wrappers(model, DiscreteMoves, masked)
    assert not pass_gym.record(named, HALL, episodes=1, steps=STEPS)["delay"].any()
    with pytest.raises(ValueError, match="has no action_masks"):
        pass_gym.record(model, bare, episodes=1, steps=STEPS)
