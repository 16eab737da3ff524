"""Carries a run out, with its learning curve, its log and its checkpoints."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from stable_baselines3.common.logger import KVWriter, Logger, make_output_format
from stable_baselines3.common.utils import set_random_seed

from pass_gym._base.terminal import each_alert_once
from pass_gym._drawing.plots import unit_of
from pass_gym._runs.folders import WEIGHTS
from pass_gym._settings.config import Config, Settings, calls_python
from pass_gym.agents import _weights
from pass_gym.agents._networks.controls import start_from
from pass_gym.agents._running import folder as run_folder
from pass_gym.agents._running.folder import Checkpoint
from pass_gym.agents._running.rooms import validate
from pass_gym.agents._torch_state import Turns, own_state
from pass_gym.agents._training.hyperparameters import Hyperparameters
from pass_gym.agents._training.recipes import TrainingSetup, agent_for, learner_for
from pass_gym.agents._weights import TrainingRange
from pass_gym.baselines import Policy, make_policy
from pass_gym.baselines._policies.mapping import has_clutter_to_map

_CHECKPOINT_SECONDS, _PLOT_SECONDS = 15, 60
_CURVE_POINTS, _LEAST_CURVE_STEPS = 10, 25_000
_BASELINES = "sparse-fpw", "at-rest", "best-fixed", "chase", "lookahead"
_SEEING = ("mpc",)
"""The strongest opponent in a problem of the user's, to which the others are blind."""
Report = Callable[[int, bool], None]
"""A run calls it with its steps so far, and whether it has just saved."""


class RunSpec(NamedTuple):
    """All that a run needs, in any process."""

    config: Config
    rooms: Callable[[int], Config] | None
    hyperparameters: Hyperparameters
    settings: Settings
    """These are the settings of `run.json`."""
    weights: _weights.Tensors | None
    """The run starts from these, if there is no checkpoint."""

    def train(self, folder: Path, checkpoint: Checkpoint | None, replacing: bool, report: Report) -> None:
        with own_state() as turns, each_alert_once():  # the same files are written again and again
            _Run(run_folder.Output(folder, replacing), self, checkpoint, report).train(turns)


class _Run:
    def __init__(
        self, output: run_folder.Output, spec: RunSpec, checkpoint: Checkpoint | None, report: Report
    ) -> None:
        config, rooms, hyperparameters, settings, weights = spec
        done = checkpoint.steps if checkpoint else 0
        setup = TrainingSetup(config, rooms, hyperparameters, settings["steps"], done, settings["seed"])
        self.output = output
        self.setup = setup
        self.settings = settings
        self.report = report
        self.curve = checkpoint.curve if checkpoint else []
        seconds = checkpoint.seconds if checkpoint else 0.0
        self.experience = checkpoint.experience_in(config) if checkpoint else TrainingRange()
        self.experience.add(setup.config)
        self.saved_at = self.drawn_at = time.monotonic()
        self.began = self.saved_at - seconds
        set_random_seed(setup.seed)
        self.learner = learner_for(setup._replace(rooms=self._met) if setup.rooms else setup)
        if checkpoint:
            run_folder.restore_checkpoint(
                checkpoint, self.learner.network.state_dict(), self.learner.optimizers
            )
        elif weights:
            start_from(self.learner.network, weights)

    def _met(self, seed: int) -> Config:
        assert self.setup.rooms is not None
        room = self.setup.rooms(seed)
        self.experience.add(room)
        return room

    @property
    def folder(self) -> Path:
        return self.output.folder

    def train(self, turns: Turns) -> None:
        with self.output:
            run_folder.write_metadata(self.folder, self.settings)
            self.logger = Logger(None, self._log_files())
            with contextlib.closing(self.logger):
                self._train(turns)

    def _log_files(self) -> list[KVWriter]:
        return [make_output_format("tensorboard", str(self.folder / run_folder.TENSORBOARD))]

    def _train(self, turns: Turns) -> None:
        learner = self.learner
        total = self.setup.steps
        set_random_seed((self.setup.seed + learner.steps) % 2**32)
        least = _LEAST_CURVE_STEPS * (8 if self.setup.rooms else 1)

        def between_rollouts() -> None:
            self.report(learner.steps, False)
            turns.let_others_in()
            last = self.curve[-1]["steps"]
            due = learner.steps - last >= max(min(total / _CURVE_POINTS, last), least)
            if due or time.monotonic() - self.saved_at > _CHECKPOINT_SECONDS:
                self._save(validate=due)

        if not self.curve:
            config = self.setup.config
            has_own_problem = config.task is not None or calls_python(config)
            names = [*_BASELINES, *_SEEING] if has_own_problem else [*_BASELINES]
            if has_clutter_to_map(config):
                names.append("mapping")
            for name in names:
                self._add_point(name, functools.partial(make_policy, name), None)
            self._save(validate=True)
        if learner.steps < total:
            learner.learn(self.logger, between_rollouts)
        self._save(validate=self.curve[-1]["steps"] != learner.steps)

    def _add_point(self, name: str, policy_for: Callable[[Config], Policy], steps: int | None) -> None:
        rewards = validate(self.setup.config, self.setup.rooms, name, policy_for)
        seconds = None if steps is None else round(time.monotonic() - self.began, 1)
        self.curve.append({"policy": name, "steps": steps, **rewards, "seconds": seconds})

    def _save(self, validate: bool) -> None:
        learner = self.learner
        steps = self.learner.steps
        if validate:
            self._add_point("ppo", lambda room: agent_for(room, learner.network), steps)
            self.logger.record("validation/reward", self.curve[-1]["reward"])
            self.logger.dump(steps)
        about = {**self.settings, "steps": steps, "experience": dataclasses.asdict(self.experience)}
        progress = {"curve": self.curve, "seconds": time.monotonic() - self.began}
        weights = learner.network.state_dict()
        run_folder.write_checkpoint(self.folder, {**about, **progress}, weights, learner.optimizers)
        _weights.write(self.folder / WEIGHTS, about, weights)
        if validate or steps >= self.setup.steps:
            run_folder.write_curve(self.folder, self.curve)
        if steps >= self.setup.steps or (validate and time.monotonic() - self.drawn_at > _PLOT_SECONDS):
            run_folder.draw_curve(self.folder, self.curve, unit_of(self.settings["config"]))
            self.drawn_at = time.monotonic()
        if steps and self.output.is_aside:
            self.logger.close()  # Windows cannot move an open file
            self.output.take_place()
            self.logger.output_formats = self._log_files()
        self.report(steps, True)
        self.saved_at = time.monotonic()
