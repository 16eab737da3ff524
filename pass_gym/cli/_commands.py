"""The subcommands. Their fields are their flags."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Literal

import tyro

import pass_gym
from pass_gym import baselines
from pass_gym._base.checks import InputError, MissingExtraError, unknown_name
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._evaluation.gif import write_gif
from pass_gym._settings.config import Config
from pass_gym.baselines._figures.reproduce import NAMES, reproduce
from pass_gym.cli._flags import Flags

_EXPERIMENTS_HELP = f"By default all: {', '.join(NAMES)}."


def _policy(name: str, config: Config) -> baselines.Policy:
    if name in baselines.POLICIES:
        return baselines.make_policy(name, config)
    if name != "ppo" and not Path(name).exists():
        message = unknown_name("policy", name, [*baselines.POLICIES, "ppo"])
        raise InputError(f"{message} No run directory or model file has that path either.")
    from pass_gym import agents

    return agents.load(name, config)


def _policies(names: Sequence[str], config: Config, defaults: Sequence[str]) -> dict[str, baselines.Policy]:
    if len(set(names)) < len(names):
        raise InputError(f"--policies names {max(names, key=names.count)!r} twice. List each policy once.")
    policies = {}
    for name in names or defaults:
        try:
            policies[name] = _policy(name, config)
        except MissingExtraError as error:
            if names:
                raise
            print(f"Leaving out {name}. {error}", file=sys.stderr)
    return policies


@dataclass(kw_only=True)
class Command:
    flags: Annotated[Flags, tyro.conf.arg(name="")] = field(default_factory=Flags)


@dataclass(kw_only=True)
class _Parallel(Command):
    workers: int | None = None
    """Processes to use; None: one for each core. Results do not depend on it."""
    scheduler: str | None = None
    """The address of a Dask scheduler to run on (needs the cluster extra)."""


@dataclass(kw_only=True)
class Compare(_Parallel):
    """Play policies on identical episodes; print a table, and write a plot and results.csv."""

    policies: tuple[str, ...] = ()
    """Policy names, run directories or Stable-Baselines3 .zip files. By default all that ship."""
    episodes: int = 20
    """For each policy."""
    seed: int = 0
    """Of the first episode."""
    max_episode_steps: int = EPISODE_STEPS
    """Blocks in an episode."""
    against: str | None = None
    """The policy that differences are paired with; None: sparse-fpw, or else the first."""
    references: bool = True
    """Add rows for the fixed arrays and the bounds."""
    out: Path = Path("results/compare")
    """The folder for the results; an earlier comparison there is replaced."""

    def run(self, settings: dict[str, Any]) -> None:
        config = Config(**settings)
        usable = [name for name in baselines.POLICIES if name != "single-user" or config.num_users == 1]
        pass_gym.compare(
            _policies(self.policies, config, [*usable, "ppo"]),
            config,
            episodes=self.episodes,
            seed=self.seed,
            steps=self.max_episode_steps,
            out=self.out,
            against=self.against,
            references=self.references,
            workers=self.workers,
            scheduler=self.scheduler,
        )
        print(f"Wrote results.csv and comparison.png to {self.out}")


@dataclass(kw_only=True)
class Train(Command):
    """Train a PPO agent into a run directory."""

    recipe: Literal["guided", "plain"] | None = None
    """guided (the default): PPO moves waveguides and search places antennas. plain: end-to-end PPO."""
    steps: int | None = None
    """Env steps; None: the recipe's own."""
    seed: int | None = None
    """None: 0."""
    out: Path = Path("runs/ppo")
    """The run directory."""
    resume: bool = False
    """Continue the run in --out, with its own settings, from its last checkpoint."""
    overwrite: bool = False
    """Replace the run in --out."""

    def run(self, settings: dict[str, Any]) -> None:
        from pass_gym.agents._train import recorded_config, train

        train(
            recorded_config(self.out, **settings) if self.resume else Config(**settings),
            out=self.out,
            recipe=self.recipe,
            steps=self.steps,
            seed=self.seed,
            resume=self.resume,
            overwrite=self.overwrite,
        )
        print(f"Wrote {self.out}. See its learning_curve.png, or pass it to `pass-gym compare --policies`.")


@dataclass(kw_only=True)
class Reproduce(_Parallel):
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
    out: Path = Path("results/paper")
    """The folder for the figures and the finished points."""

    def run(self, settings: dict[str, Any]) -> None:
        reproduce(
            self.names,
            Config(**settings),
            self.out,
            quick=self.quick,
            draws=self.draws,
            realisations=self.realisations,
            seed=self.seed,
            workers=self.workers,
            scheduler=self.scheduler,
        )
        print(f"Wrote the figures to {self.out}")


@dataclass(kw_only=True)
class Render(Command):
    """Write a GIF of policies side by side on one episode."""

    out: Path
    """The .gif file to write."""
    policies: tuple[str, ...] = ()
    """As for compare. By default sparse-fpw and ppo."""
    seed: int = 0
    """Of the episode."""
    max_episode_steps: int = EPISODE_STEPS
    """Blocks in the episode; each is a frame."""

    def run(self, settings: dict[str, Any]) -> None:
        config = Config(**settings)
        write_gif(
            self.out,
            _policies(self.policies, config, ["sparse-fpw", "ppo"]),
            config,
            self.seed,
            self.max_episode_steps,
        )
        print(f"Wrote {self.out}")


COMMANDS: dict[str, Any] = {"compare": Compare, "train": Train, "reproduce": Reproduce, "render": Render}
