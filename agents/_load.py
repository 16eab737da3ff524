"""Opens the shipped agents, run directories and Stable-Baselines3's own files as policies."""

import os
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError
from pass_gym._envs.single import ENV_ID
from pass_gym._settings.config import Config, checked_config, describe
from pass_gym._settings.scenarios import SCENARIOS
from pass_gym.agents import _archive
from pass_gym.agents._recipes import RECIPES
from pass_gym.agents._run import WEIGHTS
from pass_gym.agents._zip import BEST_MODEL, load_zip, model_in
from pass_gym.baselines import Policy
from pass_gym.baselines._policies.policy import acting_on

CLONED = "ppo-cloned"
SHIPPED = {
    CLONED: Path(__file__).with_name("ppo.npz"),
    **{f"ppo-{name}": Path(__file__).with_name(f"ppo-{name}.npz") for name in SCENARIOS},
}


def shipped_for(config: Config) -> str:
    """The name of the weights that `"ppo"` stands for."""
    return next((f"ppo-{name}" for name, scenario in SCENARIOS.items() if scenario == config), CLONED)


def load(
    model: str | os.PathLike[str],
    config: Config,
    *,
    search_effort: int | None = None,
    normalization: Any = None,
    env_id: str = ENV_ID,
) -> Policy:
    """A policy for the env with this config.

    Args:
        model: A shipped agent's name, such as `"ppo-hall"`; a run directory, or its `weights.npz`; a `.zip`
            that Stable-Baselines3 or sb3-contrib saved after training on either id; an RL Zoo run's folder;
            or the folder in which `EvalCallback` left `best_model.zip`. `"ppo"` is the agent that was
            trained on a named scenario, and `"ppo-cloned"` for any other config.
            **A `.zip` runs code when it is loaded**, so open only those you trust. The other kinds hold
            nothing but numbers.
        search_effort: Of the antenna search, if the model uses one. By default 8, or for a `.zip` the
            AutoAntenna env's default.
        normalization: For a `.zip`: its `VecNormalize`, that one's file, or `False` for none. By default
            `vecnormalize.pkl` beside it, or where RL Zoo or `CheckpointCallback` puts it, unless the
            model was trained without it. A line on stderr names the file.
        env_id: The env that the policy is to act on.
    """
    config = checked_config(config)
    name = shipped_for(config) if model == "ppo" else model
    path = SHIPPED[name] if isinstance(name, str) and name in SHIPPED else Path(model)
    if path.is_dir():
        found = path / WEIGHTS if (path / WEIGHTS).exists() else model_in(path)
        if found is None:
            raise InputError(
                f"{path} has no {WEIGHTS} and no {BEST_MODEL}. Give a folder that `pass-gym train`, "
                "EvalCallback or RL Zoo has written to, or the model's .zip itself."
            )
        path = found
    if not path.exists():
        raise InputError(
            f"There is no model {str(path)!r}. Give a run directory, a .zip file, or one of: ppo, "
            f"{', '.join(SHIPPED)}."
        )
    if path.suffix.lower() == ".zip":
        return acting_on(env_id, load_zip(path, config, search_effort, normalization))
    if normalization:
        raise InputError(f"{path} was not trained under VecNormalize. Leave out normalization=.")
    return acting_on(env_id, _load_weights(path, config, search_effort))


def _load_weights(path: Path, config: Config, search_effort: int | None) -> Policy:
    about, weights = _archive.read(path)
    name, trained_on = about.get("recipe"), about.get("config")
    if not isinstance(name, str) or name not in RECIPES or not isinstance(trained_on, dict):
        raise _archive.damaged(path, "it names no known recipe and config")
    recipe = RECIPES[name]
    trained, wanted = recipe.sizes(trained_on), recipe.sizes(describe(config))
    if wrong := [
        f"{key} = {trained[key]}, not {wanted[key]}" for key in wanted if trained[key] != wanted[key]
    ]:
        raise InputError(
            f"The model {path} does not fit this config: it was trained with {'; '.join(wrong)}. "
            "Use the settings that it was trained with."
        )
    network = recipe.blank_network(config)
    try:
        network.load_state_dict(weights)
    except RuntimeError:
        raise _archive.damaged(path, f"its weights are not those of a {name} network") from None
    return recipe.agent_class(config, network, search_effort)
