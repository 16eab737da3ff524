"""Trains stock learners on the ids that are ready to learn: `python -m benchmarks.stock [LEARNER ...]`.

The learners are `defaults`, `ppo` and `sac`. The last two take their values from the RL Zoo files in
examples/. Each run goes to runs/stock/, where `benchmarks.ready` finds it. Finished runs are kept.
"""

import functools
import json
import sys
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
import yaml
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.vec_env import VecNormalize

from benchmarks.tuning import TUNING_SEED
from pass_gym import agents
from pass_gym._evaluation.jobs import run_jobs
from pass_gym.wrappers._ready import READY_IDS

LEARNERS = "defaults", "ppo", "sac"
SEEDS = range(3)
RUNS = Path("runs/stock")
_EXAMPLES = Path(__file__).parents[1] / "examples"
_CURVE_POINTS, _CURVE_EPISODES = 10, 16


def folder_of(env_id: str, learner: str, seed: int) -> Path:
    return RUNS / READY_IDS[env_id] / learner / f"seed-{seed}"


def zoo_values(env_id: str, learner: str) -> dict[str, Any]:
    return yaml.safe_load((_EXAMPLES / f"rl_zoo_{learner}.yml").read_text(encoding="utf-8"))[env_id]


def with_defaults(env_id: str, seed: int) -> tuple[Any, int]:
    """The model, and the steps to train it for."""
    model = PPO("MlpPolicy", gym.make(env_id), seed=seed, device="cpu")
    return model, 200_000 if READY_IDS[env_id] == "hall" else 400_000


def as_in_the_zoo(env_id: str, kind: Any, seed: int, values: dict[str, Any]) -> tuple[Any, int]:
    """On the native batch, which plays as RL Zoo's single envs do, but faster."""
    values = dict(values)
    steps = values.pop("n_timesteps")
    envs = agents.make_vec_env(num_envs=values.pop("n_envs"), env_id=env_id, num_threads=1)
    if "normalize" in values:
        envs = VecNormalize(envs, gamma=values["gamma"], **values.pop("normalize"))
    if isinstance(values["learning_rate"], str):
        first = float(values["learning_rate"].removeprefix("lin_"))
        values["learning_rate"] = lambda left: first * left
    # Env i gets the seed + i, so seeds that lie far apart share no episode.
    return kind(env=envs, seed=1000 * seed, device="cpu", **values), steps


class Curve(BaseCallback):
    """The mean reward on tuning episodes, from the untrained network on."""

    def __init__(self, env_id: str, steps: int) -> None:
        super().__init__()
        self.points: list[tuple[int, float]] = []
        self._envs = gym.make_vec(env_id, _CURVE_EPISODES, num_threads=1)
        self._interval = steps // _CURVE_POINTS

    def _add_point(self) -> None:
        statistics = self.model.get_vec_normalize_env()
        observations, _ = self._envs.reset(seed=TUNING_SEED)
        rewards = []
        memory = None
        for _ in range(200):
            seen = statistics.normalize_obs(observations) if statistics else observations
            actions, memory = self.model.predict(seen, memory, deterministic=True)
            observations, reward, *_ = self._envs.step(actions)
            rewards.append(reward)
        self.points.append((self.model.num_timesteps, float(np.mean(rewards))))

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        if self.model.num_timesteps >= len(self.points) * self._interval:
            self._add_point()

    def _on_training_end(self) -> None:
        self._add_point()


def train(env_id: str, learner: str, seed: int) -> None:
    if learner == "defaults":
        model, steps = with_defaults(env_id, seed)
    else:
        model, steps = as_in_the_zoo(
            env_id, {"ppo": PPO, "sac": SAC}[learner], seed, zoo_values(env_id, learner)
        )
    train_and_save(env_id, model, steps, folder_of(env_id, learner, seed))


def train_and_save(env_id: str, model: Any, steps: int, folder: Path) -> None:
    torch.set_num_threads(1)
    began = time.process_time()
    curve = Curve(env_id, steps)
    model.learn(steps, callback=curve)
    seconds = time.process_time() - began

    folder.mkdir(parents=True, exist_ok=True)
    model.save(folder / "model.zip")
    if (statistics := model.get_vec_normalize_env()) is not None:
        statistics.save(folder / "vecnormalize.pkl")
    (folder / "curve.json").write_text(json.dumps({"points": curve.points, "seconds": seconds}))
    print(f"{folder}: from {curve.points[0][1]:.3f} to {curve.points[-1][1]:.3f} in {seconds:.0f} s")


def train_all(learners: list[str], workers: int | None = None) -> None:
    runs = [(env_id, learner, seed) for learner in learners for seed in SEEDS for env_id in READY_IDS]
    jobs = [functools.partial(train, *run) for run in runs if not (folder_of(*run) / "curve.json").exists()]
    list(run_jobs(jobs, "Training", workers, None, True))


if __name__ == "__main__":
    train_all(sys.argv[1:] or list(LEARNERS))
