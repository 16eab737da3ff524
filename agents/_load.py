"""`agents.load`: opens the shipped agents, run directories and Stable-Baselines3's own files as policies."""

import math
import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import torch

from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_space
from pass_gym._envs.observation import observation_space
from pass_gym._envs.single import ENV_ID
from pass_gym._evaluation.env_maker import checked_env_id, on_id
from pass_gym._evaluation.identity import identify
from pass_gym._evaluation.players import check_model
from pass_gym._evaluation.room_policy import Origin, check_runs
from pass_gym._migrations import files as migrations
from pass_gym._runs.folders import METADATA, WEIGHTS, is_study, planned_steps, runs_in
from pass_gym._sb3.files import BEST_MODEL, model_in, open_zip
from pass_gym._sb3.model import Model, check_spaces, check_statistics_fit, check_wrapping
from pass_gym._sb3.training import Wrapping
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config, checked_config, slot_count, without_task
from pass_gym.agents import _weights
from pass_gym.agents._networks.inputs import Signature, signature_of, signature_text
from pass_gym.agents._networks.stock import StockAgent
from pass_gym.agents._torch_state import own_state
from pass_gym.agents._training.hyperparameters import Hyperparameters, RunKind, default_hyperparameters
from pass_gym.agents._training.recipes import RECIPES, agent_for, blank_network
from pass_gym.agents._weights import TrainingRange
from pass_gym.baselines import Policy
from pass_gym.baselines._policies.policy import acting_on, with_span
from pass_gym.wrappers._ready import READY_IDS
from pass_gym.wrappers._relative import relative_space

# The shipped agents, and the rooms in which each is known to do poorly, as `benchmarks.aimed weak` shows.

GENERAL = "ppo-general"
_OWN_ROOMS = {name: config for name, config in SCENARIOS.items() if config.task is None}
SHIPPED = {
    name: Path(__file__).parent / "weights" / f"{name}.npz"
    for name in (GENERAL, "ppo-aimed", *(f"ppo-{scenario}" for scenario in _OWN_ROOMS))
}


def shipped_for(config: Config | None) -> str:
    """The name of the weights that `"ppo"` stands for."""
    return next((f"ppo-{name}" for name, scenario in _OWN_ROOMS.items() if scenario == config), GENERAL)


def _of_aimed(config: Config) -> dict[str, bool]:
    count = config.num_waveguides
    slots = slot_count(config)
    kappa = config.rician_factor_db
    together = math.ceil(config.num_users / slots)
    speed = config.antenna_speed
    full = together > count / 2 and together >= (2 if slots > 1 else 5)
    return {
        f"{together} users at once on {count} waveguides": full,
        f"more users than waveguides, served {together} at once": (
            not full and together >= 3 and config.num_users > count
        ),
        "precoder='mrt' for several users": config.precoder == "mrt" and together >= 4,
        "an antenna_pitch for several users": config.antenna_pitch is not None and together >= 3,
        "slow antenna motors": speed is not None and 5 * config.block_duration * speed < config.size_x,
        "strong multipath": kappa is not None and kappa <= 5 and config.num_users > 1,
    }


def weakness_of(agent: str, config: Config) -> str | None:
    """The agents of one scenario need no list: they warn in all rooms that are far from theirs."""
    lossy = {"strong attenuation": config.attenuation_db_per_m * config.size_x > 15}
    known = {"ppo-aimed": {**_of_aimed(config), **lossy}, "ppo-general": lossy}.get(agent, {})
    spots = [spot for spot, applies in known.items() if applies]
    if not spots:
        return None
    return (
        f"The agent {agent} was trained for any room, but can earn far less than at-rest in those with: "
        f"{'; '.join(spots)}. Compare it with at-rest before you rely on it."
    )


class Trained(NamedTuple):
    """What a weights file holds."""

    recipe: str
    hyperparameters: Hyperparameters | None
    """A recipe that is no longer trained has none."""
    network: torch.nn.Module
    make_agent: Callable[[Config, Any, int | None], Policy]
    experience: TrainingRange
    entries: Signature
    seed: int | None
    steps: int | None


def load(
    model: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    config: Config,
    *,
    search_effort: int | None = None,
    normalization: object = None,
    env_id: str = ENV_ID,
    span: float | None = None,
) -> Any:
    """A policy for the env with this config; or a list of them, which makes one row in a comparison.

    It warns if the agent was trained on quite other rooms or on another task, or is known to do poorly in
    such a room. An agent that reads a task's state or chooses its controls needs a task with those entries.
    It also warns of runs that are unfinished or of unequal length, and refuses a list that has a run twice.

    Args:
        model: A shipped agent's name, such as `"ppo-general"`; a run directory, or its `weights.npz`; a
            `.zip` that Stable-Baselines3 or sb3-contrib saved after training on any id; an RL Zoo run's
            folder; or the folder in which `EvalCallback` left `best_model.zip`. `"ppo"` is a named
            scenario's own agent in exactly that scenario, and `"ppo-general"` in every other room.
            A list of these, or the folder of a study over seeds, gives a list. No code from a file is run,
            so a `.zip` with a network class of your own is refused.
        search_effort: Of the antenna search, if the model uses one. By default 8, or for a `.zip` the
            AutoAntenna env's default.
        normalization: For a `.zip`: its `VecNormalize`, that one's file, or `False` for none. By default
            `vecnormalize.pkl` beside it, or where RL Zoo or `CheckpointCallback` puts it. A line on stderr
            names the file. If that could be another model's, you are asked.
        env_id: The env that the policy is to act on. A `.zip` that was trained on an id which is ready to
            learn needs that id, and no other model can act on one.
        span: The most metres over which the antenna search may spread one waveguide's antennas.
    """
    checked_config(config)
    env_id = checked_env_id(env_id, "env_id")

    def one(run: str | os.PathLike[str]) -> Any:
        if env_id not in READY_IDS:
            policy = _policy(run, config, search_effort, normalization)
            return acting_on(env_id, with_span(span, policy, env_id))
        if not _is_zip(run, config):
            raise InputError(
                f"{run} acts on {ENV_ID}, and cannot give the shares of {env_id}. Leave out env_id=. "
                "pass_gym.compare plays it all the same in the room of any id."
            )
        saved = _for_own_env(_saved_model(run, config, normalization), search_effort, span)
        saved.env_id = env_id
        check_model(os.fspath(run), saved, on_id(env_id, config))
        return saved

    return _each_run(model, one)


def load_for(
    model: str,
    config: Config,
    has_own_env: bool,
    search_effort: int | None = None,
    span: float | None = None,
    normalization: object = None,
) -> Any:
    """What a word stands for. A `.zip` is the user's, and so plays in the env that they name, if any."""

    def one(run: str | os.PathLike[str]) -> Any:
        if not _is_zip(run, config):
            return with_span(span, _policy(run, config, search_effort, normalization))
        saved = _saved_model(run, config, normalization)
        if has_own_env or saved.training.frame_stack:
            return _for_own_env(saved, search_effort, span)
        return with_span(span, _on_plain_env(saved, config, search_effort))

    return _each_run(model, one)


def _each_run(model: Any, make: Callable[[Any], Any]) -> Any:
    policies = [make(run) for run in _runs_of(model)]
    check_runs(policies)
    is_row = _is_study(model) or isinstance(model, list | tuple)
    return policies if is_row else policies[0]


def _is_zip(model: str | os.PathLike[str], config: Config) -> bool:
    return locate(model, config)[1].suffix.lower() == ".zip"


def _saved_model(model: str | os.PathLike[str], config: Config, normalization: object) -> Model:
    name, path = locate(model, config)
    with own_state():
        saved = open_zip(path, normalization)
    saved._weights_name = name
    saved._origin = Origin(_digest(saved.network))
    return saved


def _for_own_env(saved: Model, search_effort: int | None, span: float | None) -> Model:
    if search_effort is not None or span is not None:
        raise InputError(
            f"{saved._weights_name} plays through its env. Leave out its search_effort and span."
        )
    return saved


def _on_plain_env(saved: Model, config: Config, search_effort: int | None) -> Policy:
    """It sees through `RelativeObservation` if RL Zoo has recorded that, and our search adds any antennas."""
    name = str(saved._weights_name)
    is_relative = saved.training.wrapping.names == ("RelativeObservation",)
    playing = Wrapping(None, ("RelativeObservation",) if is_relative else ())
    check_wrapping(name, saved, playing, "the plain env of a config")
    seen = relative_space(config) if is_relative else observation_space(config)
    check_spaces(name, saved, config, seen, [action_space(config), action_space(config, antennas=False)])
    check_statistics_fit(name, saved.statistics, saved)
    policy = StockAgent(config, saved.network, search_effort, is_relative, saved.statistics)
    policy._blind = False  # it has the task's spaces
    policy._has_foreign_model = True
    policy._trained_with = saved.training.settings
    policy._weights_name = name
    policy._origin = saved._origin
    return policy


def _is_study(model: str | os.PathLike[str]) -> bool:
    return isinstance(model, str | os.PathLike) and model not in ("ppo", *SHIPPED) and is_study(Path(model))


def _runs_of(model: Any) -> list[Any]:
    if isinstance(model, list | tuple) and model:
        return [run for one in model for run in _runs_of(one)]
    return runs_in(Path(model)) if _is_study(model) else [model]


def _policy(
    model: str | os.PathLike[str], config: Config, search_effort: int | None, normalization: object
) -> Policy:
    name, path = locate(model, config)
    if path.suffix.lower() == ".zip":
        return _on_plain_env(_saved_model(model, config, normalization), config, search_effort)
    if normalization:
        raise InputError(f"{path} was not trained under VecNormalize. Leave out normalization=.")
    with own_state():
        trained = read_trained(path, config)
    policy = trained.make_agent(config, trained.network, search_effort)
    policy._blind = not (trained.entries or trained.experience.knows_problem(config))
    weakness = weakness_of(path.stem, config) if path in SHIPPED.values() else None
    cautions = [trained.experience.caution_for(name, config), weakness]
    if config.clutter and not (trained.hyperparameters and trained.hyperparameters.belief_changes):
        cautions.append(f"The agent {name} does not look at the shadows of the clutter. ppo-clutter does.")
    policy._cautions = tuple(filter(None, cautions))
    for caution in policy._cautions:
        warnings.warn(caution, stacklevel=3)
    planned = planned_steps(path.parent) if path.name == WEIGHTS else None
    policy._weights_name = name
    policy._origin = Origin(_digest(trained.network, trained.seed), trained.steps, planned)
    return policy


def _digest(network: torch.nn.Module, seed: int | None = None) -> str:
    """Seeds that start from the same `init` have the same weights at first."""
    return identify([seed, network]).digest


def locate(model: str | os.PathLike[str], config: Config) -> tuple[str, Path]:
    """The name under which results show a model, and its file."""
    if not isinstance(model, str | os.PathLike):
        raise InputError(f"A model is given by its name or its path, not as {model!r:.80}.")
    name = shipped_for(config) if model == "ppo" else model
    path = SHIPPED[name] if isinstance(name, str) and name in SHIPPED else Path(model)
    if is_study(path):
        raise InputError(f"{path} holds several seeds. Give one of them, such as {runs_in(path)[0]}.")
    saved = Path(f"{path}.zip")  # `model.save` adds that ending
    if not path.exists() and saved.is_file():
        path = saved
    if path.is_dir():
        found = path / WEIGHTS if (path / WEIGHTS).exists() else model_in(path)
        if found is None and saved.is_file():
            found = saved
        if found is None:
            raise InputError(
                f"{path} has no {WEIGHTS} and no {BEST_MODEL}. Give a folder that `pass-gym train`, "
                "EvalCallback or RL Zoo has written to, or the model's .zip itself."
            )
        path = found
    if not path.exists():
        raise InputError(
            f"There is no model {str(path)!r}. Give a run directory, a .zip file, or a shipped agent's name: "
            "ppo, ppo-general or ppo-aimed."
        )
    return os.fspath(name), path


def read_trained(path: Path, config: Config) -> Trained:
    """Read a weights file, and make its network for this config. Call it within `own_state`."""
    path = migrations.last_written(path, path.with_name(METADATA))
    about, weights = _weights.read(path)
    name = about.get("recipe")
    if name not in (*RECIPES, *migrations.RETIRED_RECIPES) or not isinstance(about.get("config"), dict):
        raise _weights.damaged(path, "it names no known recipe and config")
    hyperparameters = None
    try:
        about = migrations.with_todays_labels(about, config)
        if name in RECIPES:
            usual = default_hyperparameters(name == "aimed", RunKind())
            hyperparameters = usual.changed(about.get("hyperparameters", {}))
        experience = TrainingRange.of(about)
        entries = about.get("entries", {})
        needed = signature_text(entries)
        steps = int(about["steps"]) if "steps" in about else None
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise _weights.damaged(path, repr(error)) from None
    if entries and entries != signature_of(config):
        now = "this config has no task"
        if config.task is not None:
            now = f"{type(config.task).__name__} has {signature_text(signature_of(config))}"
        raise InputError(
            f"The model {path} was trained on {' and '.join(experience.tasks)}, with {needed}; but {now}. "
            "Use a task with the same entries, or train anew."
        )

    room = config if entries else without_task(config)
    if hyperparameters is None:
        from pass_gym._migrations.networks import retired_network

        network, make_agent = retired_network(path, about, room)
    else:
        network = blank_network(room, hyperparameters)
        make_agent = agent_for
    try:
        network.load_state_dict(weights)
    except RuntimeError:
        raise _weights.damaged(path, f"its weights are not those of a {name} network") from None
    seed = about.get("seed")
    return Trained(str(name), hyperparameters, network, make_agent, experience, entries, seed, steps)
