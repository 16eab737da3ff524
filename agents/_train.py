"""`agents.train`: checks the arguments, and starts or resumes a run."""

import os
from collections.abc import Callable, Iterable, Mapping
from itertools import islice
from pathlib import Path
from typing import Any

from pass_gym._base.checks import InputError, choice, integer, require_extra
from pass_gym._base.files import Json
from pass_gym._envs.action import control_count
from pass_gym._evaluation.jobs import progress_bar, worker_count
from pass_gym._migrations import files as migrations
from pass_gym._runs.folders import run_of, seeds_in
from pass_gym._settings.config import LATER_SETTINGS, Config, Settings, describe
from pass_gym._settings.task import changed_fields, describe_task, task_label
from pass_gym.agents._load import Trained, locate, read_trained, shipped_for
from pass_gym.agents._running import folder as run_folder
from pass_gym.agents._running.folder import claimed
from pass_gym.agents._running.replay import check_same_rewards, with_scripted_rewards
from pass_gym.agents._running.rooms import Rooms, recorded, rooms_from, say_if_below_baselines
from pass_gym.agents._running.run import RunSpec
from pass_gym.agents._running.study import Study
from pass_gym.agents._torch_state import own_state
from pass_gym.agents._training.hyperparameters import (
    Hyperparameters,
    RunKind,
    default_hyperparameters,
    default_steps,
    for_clutter,
    for_short_blocks,
)
from pass_gym.agents._training.probes import discount_for
from pass_gym.agents._training.recipes import RECIPES
from pass_gym.baselines._policies.mapping import objection_to_mapping

_MOST_SEEDS = 1000
_SIZES = ("width", "rounds", "aim_width", "aim_rounds")


def train(
    config: Config | Callable[[int], Config] | None = None,
    *,
    out: str | os.PathLike[str],
    recipe: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    init: str | os.PathLike[str] | None = None,
    hyperparameters: Mapping[str, object] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    verbose: bool = True,
    seeds: Iterable[int] | None = None,
    workers: int | None = 1,
    scheduler: str | None = None,
) -> Any:
    """Train an agent, and return the run directory, which `load` opens. With `seeds`, return a list of them.

    Args:
        config: One room. For an agent that works in many, a function from a seed to a `Config`, such as
            `pass_gym.draw_room`.
        recipe: `"scratch"` learns to move the waveguides, and `"aimed"` the antennas too. By default that of
            `init`, or else `"scratch"`; with a task, `"aimed"`. Both read a task's state and choose its
            controls.
        steps: Of the env, rounded up to whole rollouts. By default the recipe's.
        seed: By default 0. Training episodes have env seeds from 2³² up.
        init: Start from this agent's weights: a shipped agent's name, a run directory or a weights file.
            If it has not met the task, its weights for the task's state start at zero.
        hyperparameters: Changes to the recipe's own, by name. `run.json` keeps them all.
        resume: Continue the run in `out` from its last checkpoint. Arguments left out are the run's own.
            If the config has code of yours, a baseline is played again, and must earn what it did before.
        overwrite: Replace the run in `out`. It stays until the new one has trained and saved a checkpoint.
        seeds: In place of `seed`, for a study: each gets a run directory `seed-N` in `out`. A resumed study
            keeps its finished seeds, and may add others. If one fails, the others finish before the error.
        workers: Processes that train a study's seeds side by side; None uses every core.
        scheduler: The address of a Dask scheduler, to use in place of local processes.
    """
    require_extra("agents", "tensorboard")
    folder = Path(out)
    with claimed(folder):
        _check_free(folder, resume, overwrite)
        metadata = {}
        if resume:
            migrations.adopt_spares(folder)
            metadata = run_folder.read_metadata(folder)
        seeds = _checked_seeds(folder, metadata, seed, seeds, workers, scheduler)
        asked: Json = {
            "recipe": recipe,
            "steps": steps,
            "init": init,
            "hyperparameters": hyperparameters,
        }
        if seeds is None:
            asked["seed"] = integer("seed", metadata.get("seed", 0) if seed is None else seed, 0, 2**31)
            runs = recorded_runs = [folder]
        else:
            every_seed = list(dict.fromkeys([*metadata.get("seeds", ()), *seeds]))
            asked["seeds"] = every_seed
            runs = [run_of(folder, one) for one in seeds]
            recorded_runs = [run_of(folder, one) for one in every_seed]
        saved = [run_folder.read_checkpoint(run) if resume else None for run in runs]

        with own_state():  # the user's code may draw from the generators while another thread trains
            rooms = rooms_from(recorded(folder) if config is None and resume else config)
            spec = _spec(folder, metadata, rooms, asked, all(saved))
            for one in seeds or ():
                _check_seed(run_of(folder, one), one, spec, resume, overwrite)
            spec = with_scripted_rewards(spec)
            if resume:
                check_same_rewards(spec, recorded_runs)

        replacing = overwrite and any(map(run_folder.holds_run, [folder, *runs]))
        if seeds is None:
            _train_alone(folder, spec, saved[0], replacing, verbose)
        else:
            Study(folder, spec, replacing).train(seeds, workers, scheduler, verbose)
        for run in runs:
            say_if_below_baselines(run)
        return folder if seeds is None else runs


def _train_alone(
    folder: Path, spec: RunSpec, saved: run_folder.Checkpoint | None, replacing: bool, verbose: bool
) -> None:
    total = spec.settings["steps"]
    with progress_bar(verbose) as bar:
        line = bar.add_task("Preparing", total=total, completed=saved.steps if saved else 0)

        def report(steps: int, has_saved: bool) -> None:
            bar.update(line, completed=min(steps, total), description="Training")

        spec.train(folder, saved, replacing, report)


def _check_seed(run: Path, seed: int, spec: RunSpec, resume: bool, overwrite: bool) -> None:
    """Whether a study may train that seed in what its folder holds."""
    if resume and run_folder.holds_run(run):
        _check_same(run, run_folder.read_metadata(run), {**spec.settings, "seed": seed}, spec.config)
    else:
        _check_free(run, False, overwrite)


def _checked_seeds(
    folder: Path,
    metadata: Json,
    seed: int | None,
    seeds: object,
    workers: int | None,
    scheduler: str | None,
) -> list[int] | None:
    """Return the seeds of a study, or None for a single run."""
    worker_count(workers, 1)  # for its check
    if seed is not None and (seeds is not None or "seeds" in metadata):
        raise InputError("A study takes seeds (--seeds), not seed (--seed). Leave that out.")
    if seeds is None:
        if scheduler is not None and "seeds" not in metadata:
            raise InputError("Only a study runs on a scheduler. Give seeds, as in seeds=[0] (--seeds 0).")
        return seeds_in(folder) if "seeds" in metadata else None
    if "seed" in metadata:
        raise InputError(
            f"{folder} holds one run, not a study. Resume it without seeds, or choose another --out."
        )
    listed = list(islice(seeds, _MOST_SEEDS + 1)) if isinstance(seeds, Iterable) else []
    if not 1 <= len(listed) <= _MOST_SEEDS:
        raise InputError(
            f"seeds must be a list of 1 to {_MOST_SEEDS} seeds, as in [0, 1, 2], not {seeds!r:.60}."
        )
    listed = [integer("Each of the seeds", one, 0, 2**31) for one in listed]
    if len(set(listed)) < len(listed):
        raise InputError(f"The seeds {listed!r:.60} have one twice. List each once.")
    return listed


def _spec(
    folder: Path,
    metadata: Json,
    given: tuple[Config, Rooms | None, Json],
    asked: Json,
    started: bool,
) -> RunSpec:
    """What was not `asked` for is the `metadata`'s, or the default. Runs that have `started` need no init."""
    config, rooms, about_rooms = given
    init = metadata.get("init") if asked["init"] is None else asked["init"]
    if init == "ppo":
        init = shipped_for(None if rooms else config)
    start = _start(init, config) if init is not None and not started else None
    name = _checked_recipe(asked["recipe"] or metadata.get("recipe"), start, init, config)
    # An agent that has not met the task must explore as much as a new one.
    adapting = init is not None and (
        config.task is None or bool(start and start.experience.knows_task(config))
    )
    can_believe = name == "scratch" and not objection_to_mapping(config) and not control_count(config)
    run = RunKind(rooms is not None, config.task is not None, adapting, can_believe and config.clutter > 0)
    steps = default_steps(name == "aimed", run)
    usual = default_hyperparameters(name == "aimed", run)
    steps = metadata.get("steps", steps) if asked["steps"] is None else asked["steps"]
    if rooms is None and not metadata:
        usual = for_short_blocks(usual, config.block_duration)
    if run.believes and not metadata:
        usual = for_clutter(usual)
    if metadata:
        usual = usual.changed(metadata["hyperparameters"])
    else:
        usual = usual.changed({"discount": discount_for(config, usual.discount)})
    before, chosen = _hyperparameters(usual, asked["hyperparameters"], start, init)
    if chosen.belief_changes and not can_believe:
        raise InputError(
            "belief_changes needs the recipe scratch, a room that mapping takes, and no task with controls. "
            "Leave it out: the agent then learns without looking at the shadows."
        )
    settings = {
        **asked,
        "recipe": name,
        "steps": integer("steps", steps, 1, 2**31),
        **about_rooms,
        "init": init and os.fspath(init),
        "hyperparameters": vars(chosen),
    }
    if metadata:
        _check_same(folder, {**metadata, "hyperparameters": vars(before)}, settings, config)
    return RunSpec(config, rooms, chosen, settings, start.network.state_dict() if start else None)


def _check_free(folder: Path, resume: bool, overwrite: bool) -> None:
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    if not resume and not overwrite and run_folder.holds_run(folder):
        raise InputError(
            f"{folder} already holds a run. Add --resume or --overwrite, or choose another --out."
        )


def _checked_recipe(asked: str | None, start: Trained | None, init: object, config: Config) -> str:
    usual = start.recipe if start else "scratch" if config.task is None else "aimed"
    name = choice("recipe", asked or usual, RECIPES)
    if start and start.recipe != name:
        raise InputError(
            f"{init} was trained by the recipe {start.recipe}, not {name}. Leave out the recipe."
        )
    return name


def _hyperparameters(
    usual: Hyperparameters, changes: Mapping[str, object] | None, start: Trained | None, init: object
) -> tuple[Hyperparameters, Hyperparameters]:
    """Return the hyperparameters without the user's changes, and with them.

    A network to start from fixes the sizes.
    """
    sizes = {}
    if start:
        fixed: tuple[str, ...] = (*_SIZES, "control_width") if start.entries.get("controls") else _SIZES
        if start.hyperparameters and start.hyperparameters.belief_changes:
            fixed += ("belief_changes",)
        sizes = {key: size for key, size in vars(start.hyperparameters).items() if key in fixed}
    before = usual.changed(sizes)
    chosen = before.changed({} if changes is None else changes)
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
        trained = read_trained(path, config)
    migrations.refuse_if_retired(trained.recipe, f"The agent {init}")
    return trained


def _check_same(folder: Path, metadata: Json, settings: Settings, config: Config) -> None:
    metadata = migrations.with_todays_labels(metadata, config)
    before, now = (
        {
            **{name: one.get(name) for name in ("recipe", "seed", "init")},
            "drawn rooms": one.get("rooms"),
            "entries": one.get("entries", {}),
            **describe(Config()),
            **LATER_SETTINGS,
            **one["config"],
            "task": None,  # it is compared field by field
            **one["hyperparameters"],
        }
        for one in (metadata, settings)
    )
    changed = _task_changes(metadata["config"].get("task"), config)
    for name, value in before.items():
        if value != now.get(name):
            changed.append(f"{name}={value!r}, not {now.get(name)!r}")
    if changed:
        raise InputError(
            f"The run in {folder} has {'; '.join(changed)}. Resume it unchanged, or choose another --out."
        )


def _task_changes(stored: Json | None, config: Config) -> list[str]:
    then = task_label(stored)
    if config.task is None:
        return [] if stored is None else [f"task={then}, not None"]
    fields = changed_fields(stored, config.task) if stored else ["class"]
    change = f"task={then}, not {task_label(describe_task(config.task))}"
    return [f"{change}, which differs in its {' and '.join(fields)}"] if fields else []
