"""Against the real libraries: `make ecosystem`."""

import re
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize
from support import AUTO_ID, ENV_ID, read_rows, reward_by_hand
from torchrl.envs import GymEnv, check_env_specs

import pass_gym
from pass_gym import SCENARIOS, agents, baselines
from pass_gym.wrappers import RelativeObservation

ROOT, HALL = Path(__file__).parents[2], SCENARIOS["hall"]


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


def test_the_docs_recipe_for_a_data_set_runs():
    (code,) = re.findall(
        r"```py\n(.*?)```", (ROOT / "docs/learners.md").read_text(encoding="utf-8"), re.DOTALL
    )
    exec(code, {})
    assert minari.load_dataset("hall/lookahead-v0").total_steps == 600


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("options", [{}, {"num_envs": 2}])
def test_torchrl_passes_its_own_spec_check(env_id, options):
    env = GymEnv(f"pass_gym:{env_id}", scenario="hall", **options)
    check_env_specs(env)
    assert (env.rollout(5)["next", "reward"] >= 0).all()
    env.close()


def test_rl_zoo_trains_from_our_file_and_compare_opens_the_run(command):
    arguments = f"--algo ppo --env {AUTO_ID} --gym-packages pass_gym -n 6400 --eval-freq -1 --seed 1".split()
    subprocess.run(
        [sys.executable, "-m", "rl_zoo3.train", *arguments, "--conf-file", ROOT / "examples/rl_zoo.yml"],
        check=True,
    )
    run = Path(f"logs/ppo/{AUTO_ID}_1")
    flags = ["--scenario", "hall", "--episodes", "1", "--max-episode-steps", "20", "--workers", "1"]
    assert command("compare", "--policies", run, *flags)[0] == 0
    envs = DummyVecEnv([lambda: RelativeObservation(gym.make(AUTO_ID, config=HALL))])
    envs = VecNormalize.load(run / AUTO_ID / "vecnormalize.pkl", envs)
    envs.training = envs.norm_reward = False
    expected = reward_by_hand(PPO.load(run / f"{AUTO_ID}.zip"), envs, 0, 20)
    assert float(read_rows("results/compare/results.csv")[0]["reward"]) == pytest.approx(expected, abs=0.01)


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
    result = pass_gym.compare(policies, SCENARIOS["starter"], episodes=3, steps=10, references=False)
    expected = [reward_by_hand(model, make(), seed, 10) for seed in range(3)]
    assert [row["reward"] for row in result.rows] == pytest.approx(expected * 3, abs=1e-4)
