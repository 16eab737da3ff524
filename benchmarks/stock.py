"""Trains stock learners on the ids that are ready to learn: `python -m benchmarks.stock [NAME ...]`.

A name is a scenario or a learner, and narrows the choice. `defaults` is PPO as Stable-Baselines3 ships it.
The other learners take their values from `pass_gym.zoo`. Each run goes to runs/stock/, where
`benchmarks.ready` finds it. Finished runs are kept.
"""

import copy
import functools
import importlib
import itertools
import json
import sys
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3 import DDPG, PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.vec_env import VecNormalize

from benchmarks.tuning import TUNING_SEED
from pass_gym import agents
from pass_gym._evaluation.jobs import run_jobs
from pass_gym.wrappers._ready import READY_IDS

TUNED = {"ppo": PPO, "sac": SAC, "td3": TD3, "ddpg": DDPG}
LEARNERS = "defaults", *TUNED
SEEDS = range(3)
RUNS = Path("runs/stock")
_CURVE_POINTS, CURVE_EPISODES = 10, 16


def folder_of(env_id: str, learner: str, seed: int) -> Path:
    return RUNS / READY_IDS[env_id] / learner / f"seed-{seed}"


def zoo_values(env_id: str, learner: str) -> dict[str, Any]:
    """Return a learner's values for an id, which are empty if we give none."""
    return copy.deepcopy(importlib.import_module(f"pass_gym.zoo.{learner}").hyperparams.get(env_id, {}))


def with_defaults(env_id: str, seed: int) -> tuple[Any, int]:
    """The model, and the steps to train it for."""
    model = PPO("MlpPolicy", gym.make(env_id), seed=seed, device="cpu")
    return model, 200_000 if READY_IDS[env_id] in ("hall", "paper") else 400_000


def as_in_the_zoo(env_id: str, kind: Any, seed: int, values: dict[str, Any]) -> tuple[Any, int]:
    """On the native batch, which plays as RL Zoo's single envs do, but faster."""
    values = dict(values)
    steps = values.pop("n_timesteps")
    settings = values.pop("env_kwargs", {})
    envs = agents.make_vec_env(num_envs=values.pop("n_envs"), env_id=env_id, num_threads=1, **settings)
    if "normalize" in values:
        envs = VecNormalize(envs, gamma=values["gamma"], **values.pop("normalize"))
    if isinstance(values["learning_rate"], str):
        first = float(values["learning_rate"].removeprefix("lin_"))
        values["learning_rate"] = lambda left: first * left
    if values.pop("noise_type", None):
        size = envs.action_space.shape
        values["action_noise"] = NormalActionNoise(np.zeros(size), np.full(size, values.pop("noise_std")))
    # Env i gets the seed + i, so seeds that lie far apart share no episode.
    return kind(env=envs, seed=1000 * seed, device="cpu", **values), steps


class Curve(BaseCallback):
    """The mean reward on tuning episodes, from the untrained network on."""

    def __init__(self, env_id: str, steps: int) -> None:
        super().__init__()
        self.points: list[tuple[int, float]] = []
        self._envs = gym.make_vec(env_id, CURVE_EPISODES, num_threads=1)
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
        model, steps = as_in_the_zoo(env_id, TUNED[learner], seed, zoo_values(env_id, learner))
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


def train_all(names: list[str], workers: int | None = None) -> None:
    learners = [learner for learner in LEARNERS if learner in names] or LEARNERS
    env_ids = [env_id for env_id, scenario in READY_IDS.items() if scenario in names] or READY_IDS
    runs = [
        (env_id, learner, seed)
        for learner, seed, env_id in itertools.product(learners, SEEDS, env_ids)
        if learner == "defaults" or zoo_values(env_id, learner)
    ]
    jobs = [functools.partial(train, *run) for run in runs if not (folder_of(*run) / "curve.json").exists()]
    list(run_jobs(jobs, "Training", workers, None, True))


if __name__ == "__main__":
    train_all(sys.argv[1:])
