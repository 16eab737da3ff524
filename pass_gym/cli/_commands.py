"""The subcommands. Their fields are their flags."""

import contextlib
import functools
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import tyro

import pass_gym
from pass_gym._base.checks import InputError, choice, integer
from pass_gym._base.files import writable_folder
from pass_gym._base.terminal import each_alert_once, say
from pass_gym._drawing.floor import draw_map, draw_tracks
from pass_gym._drawing.plots import label, printable, save_figure
from pass_gym._envs.single import EPISODE_STEPS, PassEnv
from pass_gym._evaluation.env_maker import TEST_SEED, EnvMaker, checked_env_id, on_id
from pass_gym._evaluation.players import config_for
from pass_gym._evaluation.words import named_values, policy_for
from pass_gym._physics.placement import initial_placement
from pass_gym._results.sweep import settings_to_sweep
from pass_gym._settings.config import DEFAULTS, Config, Settings, with_clutter_known
from pass_gym._settings.config import NAMES as SETTINGS
from pass_gym._settings.fields import in_wavelengths
from pass_gym.baselines._figures.reproduce import NAMES, reproduce
from pass_gym.cli._flags import (
    Flags,
    Reading,
    all_for,
    chosen,
    given_settings,
    rows_in,
    setting_from,
    suited_to_trace,
    trace_from,
)
from pass_gym.cli._outputs import folder_of_experiment, new_folder, unused

_EXPERIMENTS_HELP = f"By default all: {', '.join(NAMES)}."


def _say_written(folder: Path, *names: str) -> None:
    say(f"Wrote {' and '.join(names)} to {folder}")


def _check_png(path: Path) -> None:
    if path.suffix.lower() != ".png" or path.is_dir():
        raise InputError(f"--out must name a .png file, not {path}.")


@dataclass(kw_only=True)
class Command:
    flags: Annotated[Flags, tyro.conf.arg(name="")]

    def start(self) -> None:
        settings = given_settings(self.flags, standing=isinstance(self, Reproduce))
        self.run(suited_to_trace(settings))

    def run(self, settings: Settings) -> None:
        raise NotImplementedError

    def _env(self, config: Config) -> Any:
        """The config, under the wrappers of `--env` if that is given."""
        env_id = self.flags.get("env")
        return EnvMaker(config) if env_id is None else on_id(checked_env_id(env_id), config)


@dataclass(kw_only=True)
class _Parallel:
    workers: int | None = None
    """Processes to use; None: one for each core. Results do not depend on it."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run on (needs the cluster extra)."""


@dataclass(kw_only=True)
class _Policies(_Parallel):
    policies: tuple[str, ...] = ()
    """Policy names, run directories or Stable-Baselines3 .zip files. Options follow a colon, as in
    two-timescale:period=5. NAME=RUN,RUN,... makes one row of several training seeds. By default the quick
    baselines and ppo; with a task, mpc and a few blind ones."""
    search_effort: int | None = None
    """1 to 64, for every policy that uses our antenna search; None: that of --env, or else 8."""


@dataclass(kw_only=True)
class _Episodes(_Policies, Command):
    episodes: int = 20
    """For each policy."""
    seed: int = TEST_SEED
    """Of the first episode."""
    max_episode_steps: int = EPISODE_STEPS
    """Blocks in an episode."""
    against: str | None = None
    """The policy that differences are paired with; None: best-fixed, or else sparse-fpw or the first."""

    def _options(self) -> dict[str, Any]:
        names = "episodes", "seed", "against", "search_effort", "workers", "scheduler", "references"
        return {"steps": self.max_episode_steps, **{name: getattr(self, name) for name in names}}


@dataclass(kw_only=True)
class Compare(_Episodes):
    """Play policies on identical episodes; print a table, and write a plot and results.csv."""

    references: bool = True
    """Add rows for the fixed arrays and the bounds."""
    out: Path | None = None
    """The folder for the results, which replace an earlier comparison there. None: results/compare, with a
    number if that is taken."""

    def run(self, settings: Settings) -> None:
        config = Config(**settings)
        policies = chosen(self.policies, all_for(config))
        with contextlib.nullcontext(self.out) if self.out else new_folder(Path("results/compare")) as out:
            pass_gym.compare(policies, self._env(config), out=out, **self._options())
        _say_written(out, "results.csv", "comparison.png")


@dataclass(kw_only=True)
class Sweep(_Episodes):
    """Compare policies at each value of one setting. Run it again to continue after a stop."""

    setting: Annotated[tyro.conf.Positional[str], tyro.conf.arg(metavar="SETTING")]
    """A setting's name, as in waveguide-speed, or a field of the task, as in task.min-rate."""
    values: Annotated[tyro.conf.Positional[tuple[str, ...]], tyro.conf.arg(metavar="VALUE")]
    """Each as its flag takes it. Put a value of several numbers in quotes."""
    references: bool = False
    """Add curves for the fixed arrays and the bounds."""
    out: Path | None = None
    """The folder for the results and the finished points. None: results/sweep, with a number if another
    sweep has that."""
    resume: bool = False
    """Also keep the finished episodes of a .zip model or other code of yours, which has not changed."""

    def run(self, settings: Settings) -> None:
        setting = choice(
            "setting", self.setting.lower().replace("-", "_"), settings_to_sweep(settings.get("task"))
        )
        values = [setting_from(setting, word) for word in self.values]
        try:
            base = Config(**settings)
        except InputError:  # the other settings may make sense only with the values
            if setting not in SETTINGS:
                raise
            base = Config(**{**settings, **in_wavelengths(dict(zip([setting], values, strict=False)))})
        with folder_of_experiment(self, Path("results/sweep"), base) as out:
            pass_gym.sweep(
                lambda config: chosen(self.policies, all_for(config)),
                setting,
                values,
                self._env(base),
                out=out,
                resume=self.resume,
                **self._options(),
            )
        _say_written(out, "results.csv", "sweep.png")


@dataclass(kw_only=True)
class Benchmark(_Policies):
    """Score policies in the 24 benchmark rooms. Run it again to continue after a stop."""

    rooms: tuple[str, ...] = ()
    """Only these rooms, which gives a partial score. By default all."""
    episodes: int = 8
    """In each room."""
    against: str | None = None
    """The policy that differences are paired with; None: best-fixed, or else the first."""
    out: Path | None = None
    """The folder for the results and the finished points. None: results/benchmark, with a number if another
    benchmark has that."""
    resume: bool = False
    """Also keep the finished episodes of a .zip model or other code of yours, which has not changed."""

    def start(self) -> None:
        names = "against", "search_effort", "workers", "scheduler", "resume"
        with each_alert_once(), folder_of_experiment(self, Path("results/benchmark")) as out:
            pass_gym.benchmark(
                chosen(self.policies, all_for(Config())),
                self.episodes,
                rooms=self.rooms or None,
                out=out,
                **{name: getattr(self, name) for name in names},
            )
        _say_written(out, "results.csv", "benchmark.png")


@dataclass(kw_only=True)
class Train(_Parallel, Command):
    """Train an agent into a run directory, or one for each of several seeds."""

    recipe: Annotated[str | None, tyro.conf.arg(metavar="{scratch,aimed}")] = None
    """scratch (the default): PPO learns to move the waveguides, and search places the antennas. aimed (the
    default with a task): it learns the antennas too."""
    steps: int | None = None
    """Env steps; None: the recipe's own."""
    seed: int | None = None
    """None: 0."""
    seeds: tuple[int, ...] = ()
    """A study: train each of these into a run directory inside --out, side by side."""
    drawn_rooms: bool = False
    """Train one agent on many rooms from pass_gym.draw_room. Settings that are given stay fixed in all."""
    init: str | None = None
    """Start from this agent's weights: a name such as ppo-general, or a run directory."""
    changes: Annotated[
        tyro.conf.UseAppendAction[list[list[str]]], tyro.conf.arg(name="set", metavar="NAME=VALUE")
    ] = field(default_factory=list)
    """Change hyperparameters, as in learning_rate=1e-3."""
    out: Path = Path("runs/ppo")
    """The run directory."""
    resume: bool = False
    """Continue the run in --out, with its own settings, from its last checkpoint."""
    overwrite: bool = False
    """Replace the run in --out."""

    def start(self) -> None:
        settings = given_settings(self.flags)
        has_room = self.resume or self.drawn_rooms
        self.run(settings if has_room else suited_to_trace(settings))

    def run(self, settings: Settings) -> None:
        from pass_gym.agents import train
        from pass_gym.agents._running.rooms import recorded

        rooms: Any = recorded(self.out, **settings) if self.resume else None
        if self.drawn_rooms and not callable(rooms):
            if len(settings) == len(DEFAULTS):
                raise InputError(
                    "A scenario or a room gives all settings, and leaves --drawn-rooms none to draw."
                )
            rooms = functools.partial(pass_gym.draw_room, **settings)
        runs = train(
            rooms or Config(**settings),
            out=self.out,
            recipe=self.recipe,
            steps=self.steps,
            seed=self.seed,
            init=self.init,
            hyperparameters=named_values([word for words in self.changes for word in words], "--set"),
            resume=self.resume,
            overwrite=self.overwrite,
            seeds=self.seeds or None,
            workers=self.workers,
            scheduler=self.scheduler,
        )
        if isinstance(runs, list):
            say(f"Wrote {self.out}. Pass it to `pass-gym curves`, or to `pass-gym compare --policies`.")
            return
        say(f"Wrote {self.out}. See its learning_curve.png, or pass it to `pass-gym compare --policies`.")


@dataclass(kw_only=True)
class Curves:
    """Draw learning curves: the mean over seeds, with a 95% band."""

    runs: Annotated[tyro.conf.Positional[tuple[str, ...]], tyro.conf.arg(metavar="RUN")]
    """A run, a study, or a log of Stable-Baselines3 or TensorBoard. NAME=RUN,RUN,... makes one curve of
    several seeds."""
    metric: str = "reward"
    """Or one of the task's."""
    episode_steps: int | None = None
    """The length of an episode, for logs that do not tell it."""
    out: Path | None = None
    """The .png or .pdf file to write. None: results/curves.png, with a number if that is taken."""

    def start(self) -> None:
        self.out = self.out or unused(Path("results/curves.png"))
        if self.out.suffix.lower() not in (".png", ".pdf") or self.out.is_dir():
            raise InputError(f"--out must name a .png or .pdf file, not {self.out}.")
        figure = pass_gym.plot_curves(
            rows_in(self.runs, "curves"), self.metric, episode_steps=self.episode_steps
        )
        writable_folder(self.out.parent)
        save_figure(figure, self.out)
        say(f"Wrote {self.out}")


@dataclass(kw_only=True)
class Reproduce(_Parallel, Command):
    """Make the paper's figures and Table II, as PNG, PDF and CSV. Run it again to continue after a stop."""

    names: Annotated[
        tyro.conf.Positional[tuple[str, ...]], tyro.conf.arg(metavar="NAME", help=_EXPERIMENTS_HELP)
    ] = ()
    quick: bool = False
    """Fewer draws, and so wider intervals."""
    draws: int | None = None
    """Draws of the users for every point; None: each figure's own number."""
    realisations: int | None = None
    """T, the channel realisations in an ergodic rate; None: 100, or 20 with --quick."""
    seed: int = 0
    """Of the first draw."""
    out: Path | None = None
    """The folder for the figures and the finished points. None: results/paper, with a number if figures of
    other settings have that."""

    def run(self, settings: Settings) -> None:
        config = Config(**settings)
        with folder_of_experiment(self, Path("results/paper"), config) as out:
            reproduce(
                self.names,
                config,
                out,
                quick=self.quick,
                draws=self.draws,
                realisations=self.realisations,
                seed=self.seed,
                workers=self.workers,
                scheduler=self.scheduler,
            )
        say(f"Wrote the figures to {out}")


@dataclass(kw_only=True)
class Render(Command):
    """Write a film of policies side by side on one episode."""

    out: Path
    """The file to write: a .gif, or an .mp4 if moviepy is installed."""
    policies: tuple[str, ...] = ()
    """As for compare. By default best-fixed and ppo; with a task, lookahead and mpc."""
    seed: int = TEST_SEED
    """Of the episode."""
    max_episode_steps: int = EPISODE_STEPS
    """Blocks in the episode; each is a frame."""
    search_effort: int | None = None
    """As for compare."""

    def run(self, settings: Settings) -> None:
        config = Config(**settings)
        pass_gym.render(
            chosen(self.policies, ["lookahead", "mpc"] if config.task else ["best-fixed", "ppo"]),
            self._env(config),
            out=self.out,
            seed=self.seed,
            steps=self.max_episode_steps,
            search_effort=self.search_effort,
        )
        say(f"Wrote {self.out}")


@dataclass(kw_only=True)
class Map(Command):
    """Colour the floor by the rate that a lone user would get from the placement that a policy reaches."""

    out: Path
    """The .png file to write."""
    policy: str = "lookahead"
    """One word, as for compare's --policies."""
    seed: int = TEST_SEED
    """Of the episode."""
    step: int = 20
    """The blocks that the policy plays first. 0 shows the start."""

    def run(self, settings: Settings) -> None:
        _check_png(self.out)
        config = Config(**settings)
        step = integer("--step", self.step, 0, 100_000)
        ((name, word),) = chosen([self.policy], []).items()
        where = self._env(config)
        policy = policy_for(word, where)
        writable_folder(self.out.parent)
        arrays = pass_gym.record(policy, where, episodes=1, steps=max(step, 1), seed=self.seed)
        reached = pass_gym.Placement(arrays["waveguides"][0, -1], arrays["antennas"][0, -1])
        placement = reached if step else initial_placement(config_for(config, policy))
        title = f"{label(name)}, after {step} block{'s' * (step != 1)}"
        env = PassEnv(config)
        env.reset(seed=self.seed)
        room = with_clutter_known(config, env.clutter)
        save_figure(draw_map(room, placement, arrays["users"][0, -1], title), self.out)
        say(f"Wrote {self.out}")


@dataclass(kw_only=True)
class ShowTrace:
    """Show how a file of recorded people is read: its format, its summary and a picture of its tracks."""

    file: Annotated[tyro.conf.Positional[Path], tyro.conf.arg(metavar="FILE")]
    """In any format that --trace takes."""
    reading: Annotated[Reading, tyro.conf.arg(name="")]
    out: Path | None = None
    """The .png file to write. None: results/trace.png, with a number if that is taken."""

    def start(self) -> None:
        self.out = self.out or unused(Path("results/trace.png"))
        _check_png(self.out)
        trace = trace_from(self.file, self.reading)
        say(printable(trace.reading))
        writable_folder(self.out.parent)
        draw_tracks(trace, self.file.name, self.out)
        say(f"Wrote {self.out}")


COMMANDS: dict[str, Any] = {
    "compare": Compare,
    "sweep": Sweep,
    "benchmark": Benchmark,
    "train": Train,
    "curves": Curves,
    "reproduce": Reproduce,
    "render": Render,
    "map": Map,
    "trace": ShowTrace,
}
