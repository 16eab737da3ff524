"""Opens the shipped agent, run directories and Stable-Baselines3's own files as policies."""

import os
from pathlib import Path
from typing import Any

import stable_baselines3 as sb3
import torch
from stable_baselines3.common.save_util import load_from_zip_file

from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_size
from pass_gym._envs.observation import observation_space
from pass_gym._settings.config import Config, checked_config, describe
from pass_gym.agents import _archive
from pass_gym.agents._policies import PlainAgent
from pass_gym.agents._recipes import RECIPES
from pass_gym.agents._run import WEIGHTS
from pass_gym.baselines import Policy

_SHIPPED = Path(__file__).with_name("ppo.npz")


def load(model: str | os.PathLike[str], config: Config, *, search_effort: int | None = None) -> Policy:
    """A policy for the plain env with this config.

    Args:
        model: `"ppo"` for the shipped agent; a run directory or its `weights.npz`; or a `.zip` that
            Stable-Baselines3 saved after training on either env id. **A `.zip` runs code when it is
            loaded**, so open only those you trust. The other kinds hold nothing but numbers.
        search_effort: Of the antenna search, if the model uses one. By default 8, or for a `.zip` the
            AutoAntenna env's default.
    """
    config, path = checked_config(config), _SHIPPED if model == "ppo" else Path(model)
    if path.is_dir():
        if not (path / WEIGHTS).exists():
            raise InputError(f"{path} has no {WEIGHTS}. Give a folder that `pass-gym train` has written to.")
        path /= WEIGHTS
    if not path.exists():
        raise InputError(f"There is no model {str(model)!r}. Give 'ppo', a run directory or a .zip file.")
    if path.suffix.lower() == ".zip":
        return PlainAgent(config, _network_from_zip(path, config), search_effort)
    about, weights = _archive.read(path)
    name, trained_on = about.get("recipe"), about.get("config")
    if not isinstance(name, str) or name not in RECIPES or not isinstance(trained_on, dict):
        raise _archive.damaged(path, "it names no known recipe and config")
    if name == "plain":
        _check_sizes(path, _sizes(trained_on), _sizes(describe(config)))
    network = RECIPES[name].blank_network(config)
    try:
        network.load_state_dict(weights)
    except RuntimeError:
        raise _archive.damaged(path, f"its weights are not those of a {name} network") from None
    return RECIPES[name].agent_class(config, network, search_effort)


def _sizes(settings: dict[str, Any]) -> dict[str, Any]:
    sizes = {name: settings.get(name) for name in ("num_waveguides", "antennas_per_waveguide", "num_users")}
    multipath = settings.get("rician_factor_db") is not None
    return {**sizes, "scatterers per user": settings.get("num_scatterers") if multipath else 0}


def _check_sizes(path: Path, trained: dict[str, Any], wanted: dict[str, Any]) -> None:
    if wrong := [
        f"{name} = {trained[name]}, not {wanted[name]}" for name in wanted if trained[name] != wanted[name]
    ]:
        raise InputError(
            f"The model {path} does not fit this config: it was trained with {'; '.join(wrong)}. "
            "Use the settings that it was trained with."
        )


def _network_from_zip(path: Path, config: Config) -> Any:
    try:
        data: Any = load_from_zip_file(path, device="cpu")[0]
        family = data["policy_class"].__module__.split(".")
        algorithm: Any = sb3.SAC if "sac" in family else sb3.TD3 if "td3" in family else sb3.PPO
        # Only the network is wanted: no buffer, and no reseeding of the user's process.
        unwanted = {"seed": None, "buffer_size": 1, "n_envs": 1}
        with torch.random.fork_rng(devices=[]):
            model = algorithm.load(path, device="cpu", custom_objects=unwanted)
    except Exception as error:  # unpickling can raise anything
        raise InputError(
            f"{path} is damaged or not a Stable-Baselines3 PPO, A2C, SAC, TD3 or DDPG model "
            f"({error!r:.200}). Save it again with model.save()."
        ) from None
    short = model.action_space.shape == (action_size(config, antennas=False),)
    _check_sizes(
        path,
        {"observation shape": model.observation_space.shape, "action shape": model.action_space.shape},
        {
            "observation shape": observation_space(config).shape,
            "action shape": (action_size(config, not short),),
        },
    )
    return model.policy
