"""RL Zoo trains with our values, and `pass-gym compare` opens its runs: `make ecosystem`."""

import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import pytest
import yaml
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize
from support import AUTO_ID, read_rows, reward_by_hand

import pass_gym
from pass_gym.wrappers import RelativeObservation
from pass_gym.wrappers._ready import READY_IDS

EXAMPLES, STEPS = Path(__file__).parents[2] / "examples", 20
LEARNERS = {"ppo": PPO, "sac": SAC, "td3": TD3, "ddpg": DDPG}
WITH_A_WRAPPER = {
    "env_kwargs": {"scenario": "hall"},
    "env_wrapper": ["pass_gym.wrappers.RelativeObservation", {"pass_gym.wrappers.DelayRamp": {"steps": 100}}],
    "normalize": True,
    "n_envs": 2,
    "n_timesteps": 256,
    "policy": "MlpPolicy",
    "n_steps": 64,
}


def trained(learner, env_id, values, steps, *more):
    """The run's folder."""
    flags = (
        f"--algo {learner} --env {env_id} --gym-packages pass_gym -n {steps} --seed 1 --device cpu".split()
    )
    subprocess.run([sys.executable, "-m", "rl_zoo3.train", *flags, "--conf-file", values, *more], check=True)
    return Path(f"logs/{learner}/{env_id}_1")


def by_hand(run, learner, env_id, env, frames=None):
    envs = DummyVecEnv([lambda: env])
    statistics = run / env_id / "vecnormalize.pkl"
    if statistics.exists():
        envs = VecNormalize.load(statistics, envs)
        envs.training = envs.norm_reward = False
    if frames:
        envs = VecFrameStack(envs, frames)
    return reward_by_hand(LEARNERS[learner].load(run / f"{env_id}.zip"), envs, 0, STEPS)


def compared(command, run, *flags):
    short = ["--episodes", 1, "--seed", 0, "--search-effort", 2, "--max-episode-steps", STEPS, "--workers", 1]
    status, printed = command("compare", "--policies", run, *flags, *short)
    assert status == 0, printed
    return float(read_rows("results/compare/results.csv")[0]["reward"])


@pytest.mark.parametrize("learner", ["ppo", "sac"])
def test_our_files_have_values_for_every_ready_id(learner):
    values = yaml.safe_load((EXAMPLES / f"rl_zoo_{learner}.yml").read_text(encoding="utf-8"))
    for env_id in READY_IDS:
        assert "n_timesteps" in values[env_id]
        assert "env_wrapper" not in values[env_id]
        assert set(values[env_id].get("env_kwargs", {})) <= {"search_effort"}


@pytest.mark.parametrize(
    ("learner", "env_id"),
    [
        ("ppo", "MovableWaveguidePASS-Paper-v0"),
        ("sac", "MovableWaveguidePASS-LowEnergy-v0"),
        ("td3", "MovableWaveguidePASS-Hall-v0"),
        ("ddpg", "MovableWaveguidePASS-RealTime-v0"),
    ],
)
def test_a_ready_id_is_all_that_it_needs(learner, env_id, command):
    run = trained(learner, env_id, f"pass_gym.zoo.{learner}", 6400, "--eval-freq", "-1")
    effort = {"search_effort": 2} if "Paper" in env_id else {}
    expected = by_hand(run, learner, env_id, gym.make(env_id, **effort))
    assert compared(command, run, "--env", env_id) == pytest.approx(expected, abs=0.01)


def test_a_run_with_wrappers_of_ones_own_choice_opens_too(command):
    Path("mine.yml").write_text(yaml.safe_dump({AUTO_ID: WITH_A_WRAPPER}), encoding="utf-8")
    run = trained("ppo", AUTO_ID, "mine.yml", 256)
    expected = by_hand(run, "ppo", AUTO_ID, RelativeObservation(gym.make(AUTO_ID, scenario="hall")))
    assert compared(command, run, "--scenario", "hall") == pytest.approx(expected, abs=0.01)


HALL_ID = "MovableWaveguidePASS-Hall-v0"
PLAIN = {"n_timesteps": 128, "policy": "MlpPolicy", "n_steps": 64, "learning_rate": 0.01}


def run_with(values, *flags):
    Path("mine.yml").write_text(yaml.safe_dump({HALL_ID: PLAIN | values}), encoding="utf-8")
    return trained("ppo", HALL_ID, "mine.yml", 128, "--eval-freq", "-1", *flags)


def test_a_run_with_another_librarys_wrapper_plays_only_under_it(command):
    from rl_zoo3.wrappers import FrameSkip  # it also puts its own TimeLimit into Gymnasium

    run = run_with({"env_wrapper": [{"rl_zoo3.wrappers.FrameSkip": {"skip": 2}}]})
    status, printed = command("compare", "--policies", run, "--env", HALL_ID)
    assert (status, f"trained on {HALL_ID} under FrameSkip" in printed) == (2, True)
    env = FrameSkip(gym.make(HALL_ID, max_episode_steps=2 * STEPS), 2)
    expected = by_hand(run, "ppo", HALL_ID, env) / 2
    named = pass_gym.with_wrappers(run, lambda env: FrameSkip(env, 2), env_id=HALL_ID)
    result = pass_gym.compare({"own env": run, "named": named}, env, episodes=1, seed=0, references=False)
    assert [row["reward"] for row in result.rows] == pytest.approx([expected] * 2, abs=1e-4)


def test_a_run_brings_its_frames_and_statistics_and_its_row_names_other_settings(command):
    run = run_with({"frame_stack": 3, "normalize": True}, "--env-kwargs", "waveguide_speed:1")
    expected = by_hand(run, "ppo", HALL_ID, gym.make(HALL_ID), frames=3)
    assert compared(command, run, "--env", HALL_ID) == pytest.approx(expected, abs=1e-4)
    assert read_rows("results/compare/results.csv")[0]["other_settings"] == "waveguide_speed=1.0, not 2.0"
    (run / f"{HALL_ID}.zip").rename(run / "other.zip")
    assert "gives no model that name" in command("compare", "--policies", run / "other.zip")[1]
