"""Trains three more stock learners on the `Clutter` id: `python -m benchmarks.clutter_learners [NAME ...]`.

`blanked` is the tuned PPO that never sees a shadow, `td3` starts from SAC's values, and `recurrent` is
sb3-contrib's RecurrentPPO, which needs the `ecosystem` extra. Runs go beside those of `benchmarks.stock`.
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO, TD3
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.torch_layers import FlattenExtractor

import pass_gym
from benchmarks import stock

ENV_ID = "MovableWaveguidePASS-Clutter-v0"
_SHADOW_ENTRIES = 24  # they end the observation: K·N + 2K + N + 2


class Blanked(FlattenExtractor):
    def forward(self, observations: Any) -> Any:
        blanked = observations.clone()
        blanked[:, -_SHADOW_ENTRIES:] = 0
        return blanked


def blanked(seed: int) -> tuple[Any, int]:
    values = stock.zoo_values(ENV_ID, "ppo")
    values["policy_kwargs"]["features_extractor_class"] = Blanked
    return stock.as_in_the_zoo(ENV_ID, PPO, seed, values)


def td3(seed: int) -> tuple[Any, int]:
    values = stock.zoo_values(ENV_ID, "sac")
    del values["ent_coef"]
    size = gym.make(ENV_ID).action_space.shape
    values |= {
        "action_noise": NormalActionNoise(np.zeros(size), np.full(size, 0.3)),
        "learning_rate": "lin_1e-3",
    }
    return stock.as_in_the_zoo(ENV_ID, TD3, seed, values)


def recurrent(seed: int) -> tuple[Any, int]:
    from sb3_contrib import RecurrentPPO

    values = stock.zoo_values(ENV_ID, "ppo") | {"policy": "MlpLstmPolicy", "n_timesteps": 600_000}
    values["policy_kwargs"]["lstm_hidden_size"] = 64
    return stock.as_in_the_zoo(ENV_ID, RecurrentPPO, seed, values)


def loaded(name: str, run: Path) -> Any:
    """Return a run's model for `compare`. A network with a class of our own must be opened here."""
    if name != "blanked":
        return run / "model.zip"
    policy_kwargs = {"features_extractor_class": Blanked}
    return pass_gym.with_wrappers(
        PPO.load(run / "model.zip", custom_objects={"policy_kwargs": policy_kwargs}), normalization=False
    )


MAKERS = {"blanked": blanked, "td3": td3, "recurrent": recurrent}

if __name__ == "__main__":
    for name in sys.argv[1:] or MAKERS:
        for seed in stock.SEEDS:
            folder = stock.folder_of(ENV_ID, name, seed)
            if not (folder / "curve.json").exists():
                stock.train_and_save(ENV_ID, *MAKERS[name](seed), folder)
