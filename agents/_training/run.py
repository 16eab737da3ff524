"""Carries a run out, with its learning curve, its log and its checkpoints."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from stable_baselines3.common.logger import KVWriter, Logger, make_output_format
from stable_baselines3.common.utils import set_random_seed

from pass_gym._drawing.words import unit_of
from pass_gym._evaluation.jobs.running import progress_bar
from pass_gym._settings.config import Config
from pass_gym.agents._loading import archive
from pass_gym.agents._loading.experience import Experience
from pass_gym.agents._torch_state import Turns
from pass_gym.agents._training import checkpoint as checkpoints
from pass_gym.agents._training import run_folder
from pass_gym.agents._training.checkpoint import Checkpoint
from pass_gym.agents._training.recipe import Course, Recipe
from pass_gym.agents._training.validation import validate
from pass_gym.baselines import make_policy

_CHECKPOINT_SECONDS, _PLOT_SECONDS = 15, 60
_CURVE_POINTS, _LEAST_CURVE_STEPS = 10, 25_000


class Run:
    """`settings` are those of `run.json`. It starts from the `checkpoint`, or else from the `weights`."""

    def __init__(
        self,
        folder: Path,
        recipe: Recipe,
        course: Course,
        settings: dict[str, Any],
        checkpoint: Checkpoint | None,
        weights: archive.Tensors | None,
    ) -> None:
        self.out, self.recipe, self.course, self.settings = folder, recipe, course, settings
        self.curve, seconds = (checkpoint.curve, checkpoint.seconds) if checkpoint else ([], 0.0)
        self.experience = checkpoint.experience if checkpoint else Experience()
        self.experience.add(course.config)
        self.saved_at = self.drawn_at = time.monotonic()
        self.began = self.saved_at - seconds
        set_random_seed(course.seed)
        self.learner = recipe.learner(course._replace(rooms=self._met) if course.rooms else course)
        self.untrained = checkpoint is None and weights is None
        if checkpoint:
            upgraded = checkpoint._replace(tensors=recipe.upgraded(checkpoint.tensors, checkpoint.version))
            checkpoints.restore(upgraded, self.learner.learned(), self.learner.optimizers)
        elif weights:
            self.learner.network.load_state_dict(weights)

    def _met(self, seed: int) -> Config:
        rooms: Any = self.course.rooms
        self.experience.add(room := rooms(seed))
        return room

    def carry_out(self, replacing: bool, turns: Turns, verbose: bool) -> None:
        """A run that is `replacing` another has a folder of its own until it has saved some training."""
        with run_folder.aside(self.out) if replacing else contextlib.nullcontext(self.out) as self.folder:
            run_folder.write_record(self.folder, self.settings)
            self.logger = Logger(None, self._log_files())
            with contextlib.closing(self.logger):
                self._train(turns, verbose)

    def _log_files(self) -> list[KVWriter]:
        return [make_output_format("tensorboard", str(self.folder / run_folder.TENSORBOARD))]

    def _train(self, turns: Turns, verbose: bool) -> None:
        learner, total = self.learner, self.course.steps
        set_random_seed((self.course.seed + learner.steps) % 2**32)
        least = _LEAST_CURVE_STEPS * (8 if self.course.rooms else 1)
        with progress_bar(verbose) as bar:
            line = bar.add_task("Preparing", total=total, completed=learner.steps)

            def between_rollouts() -> None:
                bar.update(line, completed=learner.steps, description="Training")
                turns.let_others_in()
                last = self.curve[-1]["steps"]
                due = learner.steps - last >= max(min(total / _CURVE_POINTS, last), least)
                if due or time.monotonic() - self.saved_at > _CHECKPOINT_SECONDS:
                    self._save(validate=due)

            if not self.curve:
                for name in "sparse-fpw", "at-rest", "lookahead":
                    self._add_point(name, functools.partial(make_policy, name), None)
                if self.untrained:
                    learner.warm_up()
                self._save(validate=True)
            if learner.steps < total:
                learner.learn(self.logger, between_rollouts)
            self._save(validate=self.curve[-1]["steps"] != learner.steps)
            bar.update(line, completed=total)

    def _add_point(self, name: str, policy_for: Callable[[Config], Any], steps: int | None) -> None:
        rewards = validate(self.course, name, policy_for)
        seconds = None if steps is None else round(time.monotonic() - self.began, 1)
        self.curve.append({"policy": name, "steps": steps, **rewards, "seconds": seconds})

    def _save(self, validate: bool) -> None:
        learner, steps = self.learner, self.learner.steps
        if validate:
            name = "sac" if self.settings["recipe"] == "sac" else "ppo"
            self._add_point(name, lambda room: self.recipe.agent_class(room, learner.network), steps)
            self.logger.record("validation/reward", self.curve[-1]["reward"])
            self.logger.dump(steps)
        about = {**self.settings, "steps": steps, "experience": dataclasses.asdict(self.experience)}
        progress = {"curve": self.curve, "seconds": time.monotonic() - self.began}
        checkpoints.write(self.folder, {**about, **progress}, learner.learned(), learner.optimizers)
        archive.write(self.folder / run_folder.WEIGHTS, about, learner.network.state_dict())
        if validate or steps >= self.course.steps:
            run_folder.write_curve(self.folder, self.curve)
        if steps >= self.course.steps or (validate and time.monotonic() - self.drawn_at > _PLOT_SECONDS):
            run_folder.draw_curve(self.folder, self.curve, unit_of(self.settings["config"]))
            self.drawn_at = time.monotonic()
        if steps and self.folder != self.out:
            self.logger.close()  # Windows cannot move an open file
            run_folder.replace(self.out, self.folder)
            self.folder = self.out
            self.logger.output_formats = self._log_files()
        self.saved_at = time.monotonic()
