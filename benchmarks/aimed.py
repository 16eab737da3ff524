"""Scores runs of `ppo-aimed`: `python -m benchmarks.aimed RUN ...` writes to results/aimed-benchmark/."""

import dataclasses
import sys
from typing import Any

import numpy as np

import pass_gym
from pass_gym import Config, agents, baselines
from pass_gym._envs.aiming import aimed_at_nearest


class SimpleAim(baselines.Policy):
    """The moves of `ppo-aimed`. Each waveguide's antennas gather at the user who is nearest to it in y."""

    batched = True

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        self.agent = agents.load("ppo-aimed", config)

    def act(self, observations: np.ndarray, memory: Any, deterministic: bool) -> np.ndarray:
        config, actions = self.config, self.agent.predict(observations)[0]
        there = pass_gym.apply_action(
            config, pass_gym.read_observation(config, observations).placement, actions
        )[0]
        return aimed_at_nearest(
            config, observations, actions[:, : 1 + config.num_waveguides], there.waveguides
        )


if __name__ == "__main__":
    runs = sys.argv[1:]

    def make_policies(room: Config) -> dict[str, Any]:
        return {
            **{name: agents.load(name, room) for name in ("ppo-general", *runs)},
            "simple-aim": SimpleAim(room),
        }

    result = pass_gym.benchmark(make_policies, out="results/aimed-benchmark", workers=None)
    dataclasses.replace(result, against="simple-aim").print()
