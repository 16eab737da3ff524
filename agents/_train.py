"""`agents.train`: checks the arguments, and starts or resumes a run."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError, choice, integer, require_extra
from pass_gym._base.files import writable_folder
from pass_gym._base.terminal import each_alert_once
from pass_gym._settings.config import Config, describe
from pass_gym.agents._load import Trained, locate, read_trained
from pass_gym.agents._loading.names import shipped_for
from pass_gym.agents._recipes import RECIPES
from pass_gym.agents._torch_state import own_state
from pass_gym.agents._training import checkpoint as checkpoints
from pass_gym.agents._training import run_folder
from pass_gym.agents._training.recipe import Course
from pass_gym.agents._training.rooms import recorded, rooms_from
from pass_gym.agents._training.run import Run

_SIZES = ("width", "rounds", "aim_width", "aim_rounds")


def train(
    config: Config | Callable[[int], Config] | None = None,
    *,
    out: str | os.PathLike[str],
    recipe: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    init: str | os.PathLike[str] | None = None,
    hyperparameters: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    verbose: bool = True,
) -> Path:
    """Train an agent, and return the run directory, which `load` opens.

    Args:
        config: One room. For an agent that works in many, a function from a seed to a `Config`, such as
            `pass_gym.draw_room`.
        recipe: `"scratch"` learns to move the waveguides, and `"aimed"` the antennas too. `"sac"` is stock
            SAC for the waveguides in one room, and resumes with an empty replay buffer. By default that of
            `init`, or else `"scratch"`.
        steps: Of the env, rounded up to whole rollouts. By default the recipe's.
        seed: By default 0. Training episodes have env seeds from 2³² up.
        init: Start from this agent's weights: a shipped agent's name, a run directory or a weights file.
        hyperparameters: Changes to the recipe's own, by name. `run.json` keeps them all.
        resume: Continue the run in `out` from its last checkpoint. Arguments left out are the run's own.
        overwrite: Replace the run in `out`. It stays until the new one has trained and saved a checkpoint.
    """
    require_extra("agents", "tensorboard")
    folder = _checked_folder(Path(out), resume, overwrite)
    record = run_folder.read_record(folder) if resume else {}
    checkpoint = checkpoints.read(folder) if resume else None
    with own_state():  # the function may draw from the generators while another thread trains
        config, rooms, about_rooms = rooms_from(recorded(folder) if config is None and resume else config)
    init = record.get("init") if init is None else init
    if init == "ppo":
        init = shipped_for(None if rooms else config)
    start = _start(init, config) if init is not None and checkpoint is None else None
    name = _checked_recipe(recipe or record.get("recipe"), start, init, rooms is not None)
    usual_steps, usual = RECIPES[name].defaults(rooms is not None, init is not None)
    before = usual.changed((record["hyperparameters"] or RECIPES[name].unrecorded) if resume else {})
    before, chosen = _hyperparameters(before, hyperparameters, start, init)
    settings: dict[str, Any] = {
        "recipe": name,
        "seed": integer("seed", record.get("seed", 0) if seed is None else seed, 0, 2**31),
        "steps": integer("steps", record.get("steps", usual_steps) if steps is None else steps, 1, 2**31),
        **about_rooms,
        "init": init and os.fspath(init),
        "hyperparameters": vars(chosen),
    }
    if resume:
        _check_same(folder, {**record, "hyperparameters": vars(before)}, settings)
    done = checkpoint.steps if checkpoint else 0
    course = Course(config, rooms, chosen, settings["steps"], done, settings["seed"])
    weights = start.network.state_dict() if start else None
    with own_state() as turns, each_alert_once():  # the same files are written again and again
        run = Run(writable_folder(folder), RECIPES[name], course, settings, checkpoint, weights)
        run.carry_out(overwrite and run_folder.holds_run(folder), turns, verbose)
    return folder


def _checked_folder(folder: Path, resume: bool, overwrite: bool) -> Path:
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    if not resume and not overwrite and run_folder.holds_run(folder):
        raise InputError(
            f"{folder} already holds a run. Add --resume or --overwrite, or choose another --out."
        )
    return folder


def _checked_recipe(asked: str | None, start: Trained | None, init: object, many_rooms: bool) -> str:
    name = choice("recipe", asked or (start.recipe if start else "scratch"), RECIPES, ("guided", "plain"))
    if many_rooms and not RECIPES[name].takes_many_rooms:
        raise InputError(f"The recipe {name} trains in one room. For drawn rooms use scratch or aimed.")
    if start and start.recipe != name:
        raise InputError(
            f"{init} was trained by the recipe {start.recipe}, not {name}. Leave out the recipe."
        )
    return name


def _hyperparameters(usual: Any, changes: Any, start: Trained | None, init: object) -> tuple[Any, Any]:
    """Without the user's changes, and with them. A network to start from fixes the sizes."""
    sizes = {key: size for key, size in vars(start.hyperparameters).items() if key in _SIZES} if start else {}
    chosen = (before := usual.changed(sizes)).changed({} if changes is None else changes)
    if changed := [f"{key}={value}" for key, value in sizes.items() if getattr(chosen, key) != value]:
        raise InputError(f"The network of {init} has {changed[0]}, which init cannot change. Leave it out.")
    return before, chosen


def _start(init: str | os.PathLike[str], config: Config) -> Trained:
    _, path = locate(init, config)
    if path.suffix.lower() == ".zip":
        raise InputError(
            f"init takes our own agents, and {path} is a model of Stable-Baselines3. To train it on, open it "
            "with that library, as in PPO.load(path, env).learn(steps)."
        )
    with own_state():
        return read_trained(path, config)


def _check_same(folder: Path, record: dict[str, Any], settings: dict[str, Any]) -> None:
    before, now = (
        {
            **{name: one.get(name) for name in ("recipe", "seed", "init")},
            "drawn rooms": one.get("rooms"),
            **describe(Config()),
            **one["config"],
            **one["hyperparameters"],
        }
        for one in (record, settings)
    )
    if changed := [
        f"{name}={before[name]!r}, not {now.get(name)!r}" for name in before if before[name] != now.get(name)
    ]:
        raise InputError(
            f"The run in {folder} has {'; '.join(changed)}. Resume it unchanged, or choose another --out."
        )
