"""Against the real libraries: `make ecosystem`."""

import re
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3.common.vec_env import DummyVecEnv
from support import AUTO_ID, ENV_ID, reward_by_hand
from torchrl.envs import GymEnv, check_env_specs

import pass_gym
from pass_gym import SCENARIOS, agents, baselines

ROOT, HALL = Path(__file__).parents[2], SCENARIOS["hall"]
READY_ID = "MovableWaveguidePASS-Hall-v0"


@pytest.fixture(autouse=True)
def datasets(tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_minari_records_an_expert_and_recovers_the_env(env_id):
    config = SCENARIOS["warehouse"]
    env = minari.DataCollector(gym.make(env_id, config=config, max_episode_steps=6), record_infos=True)
    expert = baselines.make_policy("lookahead", config, env_id=env_id)
    for seed in range(2):
        observation = env.reset(seed=seed)[0]
        for _ in range(6):
            observation = env.step(expert.predict(observation)[0])[0]
    env.create_dataset("warehouse/expert-v0")
    dataset = minari.load_dataset("warehouse/expert-v0")
    episode, again = dataset[1], dataset.recover_environment()
    assert again.unwrapped.config == config
    np.testing.assert_array_equal(again.reset(seed=1)[0], episode.observations[0])
    steps = [again.step(action) for action in episode.actions]
    np.testing.assert_allclose([step[1] for step in steps], episode.rewards)
    np.testing.assert_allclose([0] + [step[4]["rate"] for step in steps], episode.infos["rate"])


def test_minari_recovers_a_ready_id_with_its_wrappers():
    env = minari.DataCollector(gym.make(READY_ID, num_users=3, max_episode_steps=4))
    env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (4, 4)).astype(np.float32):
        env.step(action)
    env.create_dataset("hall/random-v0")
    dataset = minari.load_dataset("hall/random-v0")
    episode, again = dataset[0], dataset.recover_environment()
    np.testing.assert_array_equal(again.reset(seed=0)[0], episode.observations[0])
    np.testing.assert_allclose([again.step(action)[1] for action in episode.actions], episode.rewards)


def test_the_docs_recipe_for_a_data_set_runs():
    (code,) = re.findall(
        r"```py\n(.*?)```", (ROOT / "docs/learners.md").read_text(encoding="utf-8"), re.DOTALL
    )
    exec(code, {})
    assert minari.load_dataset("hall/lookahead-v0").total_steps == 600


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID, READY_ID])
@pytest.mark.parametrize("options", [{}, {"num_envs": 2}])
def test_torchrl_passes_its_own_spec_check(env_id, options):
    env = GymEnv(f"pass_gym:{env_id}", scenario="hall", **options)
    check_env_specs(env)
    assert (env.rollout(5)["next", "reward"] >= 0).all()
    env.close()


def test_a_recurrent_model_keeps_its_state_in_every_way_to_compare_it():
    def make():
        return DummyVecEnv([lambda: gym.make(ENV_ID, config=SCENARIOS["starter"])])

    model = RecurrentPPO("MlpLstmPolicy", make(), seed=0, policy_kwargs={"n_lstm_layers": 2})
    model.policy.action_net.weight.data *= 3000  # so that the state shows in the actions
    model.save("mine.zip")
    policies = {
        "model": model,
        "wrapped": pass_gym.with_wrappers(model),
        "file": agents.load("mine.zip", SCENARIOS["starter"]),
    }
    result = pass_gym.compare(policies, SCENARIOS["starter"], episodes=3, seed=0, steps=10, references=False)
    expected = [reward_by_hand(model, make(), seed, 10) for seed in range(3)]
    assert [row["reward"] for row in result.rows] == pytest.approx(expected * 3, abs=1e-4)
