"""Trains an agent into a run directory."""

import os
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import configure

from pass_gym._base.checks import InputError, choice, integer, require_extra
from pass_gym._base.files import writable_folder
from pass_gym._base.terminal import each_alert_once
from pass_gym._evaluation.compare import compare
from pass_gym._evaluation.jobs import progress_bar
from pass_gym._settings.config import Config, describe
from pass_gym._settings.scenarios import resolve
from pass_gym.agents import _archive, _checkpoint, _run
from pass_gym.agents._checkpoint import Checkpoint
from pass_gym.agents._recipes import RECIPES
from pass_gym.baselines import make_policy

_VALIDATION_SEED, _VALIDATION_EPISODES = 1_000_000, 8
_CHECKPOINT_SECONDS = 15
_CURVE_POINTS, _LEAST_CURVE_STEPS = 10, 25_000


def train(
    config: Config | None = None,
    *,
    out: str | os.PathLike[str],
    recipe: str | None = None,
    steps: int | None = None,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    verbose: bool = True,
) -> Path:
    """Train with Stable-Baselines3, and return the run directory, which `load` opens.

    Args:
        recipe: `"scratch"` (the default), `"sac"`, `"guided"` or `"plain"`.
        steps: Of the env, rounded up to whole rollouts. By default the recipe's.
        seed: By default 0. Training episodes have env seeds from 2³² up.
        resume: Continue the run in `out` from its last checkpoint. Arguments left out are the run's own.
        overwrite: Replace the run in `out`.
    """
    require_extra("agents", "tensorboard")
    folder = Path(out)
    if resume and overwrite:
        raise InputError("Choose one of --resume and --overwrite.")
    if not resume and not overwrite and _run.holds_run(folder):
        raise InputError(
            f"{folder} already holds a run. Add --resume or --overwrite, or choose another --out."
        )
    record = _run.read_record(folder) if resume else {}
    if config is None and resume:
        config = recorded_config(folder)
    config = resolve(config, {})
    recipe = choice("recipe", record.get("recipe", "scratch") if recipe is None else recipe, RECIPES)
    settings: dict[str, Any] = {
        "recipe": recipe,
        "seed": integer("seed", record.get("seed", 0) if seed is None else seed, 0, 2**31),
        "steps": integer(
            "steps", record.get("steps", RECIPES[recipe].steps) if steps is None else steps, 1, 2**31
        ),
        "config": describe(config),
    }
    if resume:
        _check_same(folder, record, settings)
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the networks are too small to gain from more
    try:
        checkpoint = _checkpoint.read(folder) if resume else None
        training = _Training(writable_folder(folder), config, settings, checkpoint)
        if overwrite:
            _run.clear(folder)
        _run.write_record(folder, settings)
        with each_alert_once():  # the same files are written again and again
            training.run(checkpoint is not None, verbose)
    finally:
        torch.set_num_threads(threads)
    return folder


def recorded_config(folder: Path, **changes: Any) -> Config:
    settings = {**_run.read_record(folder)["config"], **changes}
    if named := [name for name, value in settings.items() if isinstance(value, dict)]:
        what = "a trace or mobility model" if named[0] == "mobility" else f"a function as {named[0]}"
        raise InputError(
            f"The run in {folder} has {what} of its own, which it only names. Give it again to resume."
        )
    try:
        return Config(**settings)
    except TypeError as error:
        raise _archive.damaged(folder / _run.RECORD, error) from None


def _check_same(folder: Path, record: dict[str, Any], settings: dict[str, Any]) -> None:
    before, now = (
        {"recipe": one["recipe"], "seed": one["seed"], **describe(Config()), **one["config"]}
        for one in (record, settings)
    )
    if changed := [
        f"{name}={before[name]!r}, not {now.get(name)!r}" for name in before if before[name] != now.get(name)
    ]:
        raise InputError(
            f"The run in {folder} has {'; '.join(changed)}. Resume it unchanged, or choose another --out."
        )


class _BetweenRollouts(BaseCallback):
    def __init__(self, function: Callable[[], None]) -> None:
        super().__init__()
        self._function = function

    def _on_rollout_start(self) -> None:
        self._function()

    def _on_step(self) -> bool:
        return True


class _Training:
    def __init__(
        self, folder: Path, config: Config, settings: dict[str, Any], checkpoint: Checkpoint | None
    ) -> None:
        self.folder, self.config, self.settings = folder, config, settings
        self.recipe = recipe = RECIPES[settings["recipe"]]
        done, self.curve, seconds = (
            (checkpoint.steps, checkpoint.curve, checkpoint.seconds) if checkpoint else (0, [], 0.0)
        )
        self.saved_at = time.monotonic()
        self.began = self.saved_at - seconds
        self.envs = recipe.make_envs(config, settings["steps"], done)
        self.model = recipe.make_model(
            config,
            self.envs,
            policy_kwargs=recipe.network_options(config),
            seed=settings["seed"],
            device="cpu",
        )
        self.model.num_timesteps = done
        if checkpoint:
            _checkpoint.restore(checkpoint, recipe.learned(self.model), recipe.optimizers(self.model))

    def run(self, resumed: bool, verbose: bool) -> None:
        model, total, seed = self.model, self.settings["steps"], self.settings["seed"]
        model.set_random_seed((seed + model.num_timesteps) % 2**32)
        first_episode = 2**32 * (seed + 1)
        model.set_logger(configure(str(self.folder / _run.TENSORBOARD), ["tensorboard"]))
        with progress_bar(verbose) as bar:
            task = bar.add_task("Preparing", total=total, completed=model.num_timesteps)
            if not resumed:
                for name in "sparse-fpw", "at-rest", "lookahead":
                    self._validate(name, make_policy(name, self.config), None)
                self.recipe.warm_up(model.policy, self.envs, total, first_episode + 2**31)
                self._save(validate=True)
            self.envs.seed(first_episode + model.num_timesteps)  # a resumed run meets new episodes

            def between_rollouts() -> None:
                self.recipe.prepare_rollout(model.policy, model.num_timesteps / total)
                bar.update(task, completed=model.num_timesteps, description="Training")
                last = self.curve[-1]["steps"]
                due = model.num_timesteps - last >= max(min(total / _CURVE_POINTS, last), _LEAST_CURVE_STEPS)
                if due or time.monotonic() - self.saved_at > _CHECKPOINT_SECONDS:
                    self._save(validate=due)

            try:
                if model.num_timesteps < total:
                    model.learn(
                        total - model.num_timesteps,
                        _BetweenRollouts(between_rollouts),
                        reset_num_timesteps=False,
                    )
                self._save(validate=self.curve[-1]["steps"] != model.num_timesteps)
            finally:
                model.logger.close()
            bar.update(task, completed=total)

    def _validate(self, name: str, policy: object, steps: int | None) -> float:
        """Add the true reward on the plain env to the curve."""
        result = compare(
            {name: policy},
            self.config,
            episodes=_VALIDATION_EPISODES,
            seed=_VALIDATION_SEED,
            references=False,
            verbose=False,
        ).summary()[name]
        rewards = {key: result[key] for key in ("reward", "reward_ci95")}
        seconds = None if steps is None else round(time.monotonic() - self.began, 1)
        self.curve.append({"policy": name, "steps": steps, **rewards, "seconds": seconds})
        return result["reward"]

    def _save(self, validate: bool) -> None:
        model, recipe, steps = self.model, self.recipe, self.model.num_timesteps
        if validate:
            reward = self._validate(
                "sac" if self.settings["recipe"] == "sac" else "ppo",
                recipe.agent_class(self.config, model.policy),
                steps,
            )
            model.logger.record("validation/reward", reward)
            model.logger.dump(steps)
        about, seconds = {**self.settings, "steps": steps}, time.monotonic() - self.began
        _checkpoint.write(
            self.folder,
            {**about, "curve": self.curve, "seconds": seconds},
            recipe.learned(model),
            recipe.optimizers(model),
        )
        _archive.write(self.folder / _run.WEIGHTS, about, model.policy.state_dict())
        if validate or steps >= self.settings["steps"]:
            _run.write_curve(self.folder, self.curve)
        self.saved_at = time.monotonic()
