"""A comparison before it is played: checked, and cut into jobs."""

import dataclasses
import warnings
from collections.abc import Iterable, Mapping
from statistics import fmean

import numpy as np

from pass_gym._base.checks import InputError, integer
from pass_gym._envs.action import action_size, control_count
from pass_gym._envs.single import PassEnv
from pass_gym._envs.step import INFO_KEYS
from pass_gym._evaluation.env_maker import EnvMaker
from pass_gym._evaluation.packing import Frozen
from pass_gym._evaluation.play import Episode, has_bounds, own_generators, play, seconds_alone
from pass_gym._evaluation.players import Player, active_wrapping, player_for
from pass_gym._evaluation.room_policy import check_row
from pass_gym._evaluation.words import policy_for
from pass_gym._physics.bounds import CENTRALIZED, DISTRIBUTED, array_rate, fixed_arrays, loose_bound
from pass_gym._physics.functions import Functions
from pass_gym._results.comparison import Comparison
from pass_gym._results.notes import Row, by_policy, learning_hint, notes_on, reward_cautions, still_runs
from pass_gym._sb3.training import layers_of
from pass_gym._settings.config import (
    Config,
    Settings,
    calls_python,
    describe,
    has_position_errors,
    without_task,
)

LOOSE_BOUND = "loose-bound"
TIGHT_BOUND = "tight-bound"
MAX_EPISODES = 100_000
_REPEATED_BLOCKS = 20
_RESTING_EPISODES = 10
"""So many episodes at rest decide on the hint to learners. They are paired, so a few will do."""


@dataclasses.dataclass(frozen=True)
class Job:
    """Some episodes of one player or, if that is None, of the references."""

    name: str
    run: int | None
    player: Player | Frozen | None
    seeds: range
    room: EnvMaker
    """The table's config, steps and effort."""

    @property
    def may_remember(self) -> bool:
        """Whether it holds the user's own objects, which may carry something from row to row too."""
        return isinstance(self.player, Player) and self.player.episodes_per_job is None

    def __call__(self) -> list[Row]:
        """Play the job, and return its rows.

        Under `_notes` they have what playing found, which a worker could not tell otherwise.
        """
        player = self.player.thawed() if isinstance(self.player, Frozen) else self.player
        if player is None:
            return [row for seed in self.seeds for row in _reference_rows(self.room, seed)]
        try:
            episodes = play(player, self.seeds)
            if len(self.seeds) > 1 and player.episodes_per_job:
                seconds = seconds_alone(player, self.seeds[0])
                episodes = [episode._replace(seconds=seconds) for episode in episodes]
        except InputError as error:
            place = f"seed {self.seeds[0]}{' or later' * (len(self.seeds) > 1)}"
            raise InputError(f"Policy {self.name!r}, {place}: {error}") from error.__cause__
        return [self._row(seed, episode) for seed, episode in zip(self.seeds, episodes, strict=True)]

    def _row(self, seed: int, episode: Episode) -> Row:
        config = self.room.config
        means = episode.means
        row = {"policy": self.name, "seed": seed}
        row |= {key: value for key, value in means.items() if key not in (*INFO_KEYS, "tight_bound")}
        if "rate" in means:
            row["rate"] = means["rate"]
        row |= {
            "moving_share": means["delay"] / config.block_duration,
            "travel_m": means["travel"],
            "energy_j": means["energy"],
            "tight_bound": means.get("tight_bound"),
            "decision_ms": 1e3 * episode.seconds,
            "kind": "policy",
            "search_effort": self.room.effort if episode.has_searched else None,
        }
        if control_count(config):
            row["controls_by_rule"] = int(episode.has_used_rule)
        optional = {"reward_changed_by": episode.reward_changed_by, "_notes": episode.notes}
        row |= {key: value for key, value in optional.items() if value}
        return row if self.run is None else {**row, "run": self.run}


def _reference_rows(room: EnvMaker, seed: int) -> list[Row]:
    """The fixed arrays on the episode's users and scatterers, and the loose bound where it holds."""
    config = room.config
    arrays = fixed_arrays(config, seed)
    rates = dict.fromkeys(arrays, 0.0)
    resting = np.zeros(action_size(config))
    with own_generators(seed):
        env = PassEnv(config)
        env.reset(seed=seed)
        boxes = env._worlds.rooms.boxes
        for _ in range(room.steps):
            env.step(resting)
            users = env._worlds.state.served_users[0]
            scatterers = env._worlds.state.served_scatterers[0]
            for name, positions in arrays.items():
                rates[name] += array_rate(config, positions, users, scatterers, boxes) / room.steps
    if config.rician_factor_db is None and has_bounds(config):
        rates[LOOSE_BOUND] = loose_bound(config)
    return [
        {"policy": name, "seed": seed, "reward": rate, "rate": rate, "kind": "reference"}
        for name, rate in rates.items()
    ]


def _check_repeats(config: Config, seed: int, steps: int) -> None:
    """Check that the config's functions keep no state that an episode's copy of them would share."""

    def rewards() -> list[float]:
        with own_generators(seed):
            env = PassEnv(without_task(config))
            env.reset(seed=seed)
            resting = np.zeros(action_size(config))
            return [env.step(resting)[1] for _ in range(min(steps, _REPEATED_BLOCKS))]

    if not np.allclose(rewards(), rewards(), rtol=1e-6, atol=0):
        names = [name for name in Functions._fields if callable(getattr(config, name))]
        raise InputError(
            f"The config's {' or '.join(names)} gives other values when the same episode is played again. "
            "Take all randomness from rng, and keep any state on an object with __call__, of which each "
            "episode gets its own copy."
        )


def _runs(name: str, entry: object, where: EnvMaker) -> dict[int | None, Player]:
    if not isinstance(entry, list | tuple):
        return {None: player_for(name, entry, where)}
    if not entry:
        raise InputError(f"Policy {name!r} is an empty list. Give one policy for each training seed.")
    players: dict[int | None, Player] = {run: player_for(name, one, where) for run, one in enumerate(entry)}
    check_row([one.policy if isinstance(one, Player) else one for one in entry])
    if len(set(map(id, entry))) < len(entry):
        raise InputError(
            f"Policy {name!r} lists one object as several runs, which would make its interval too narrow. "
            "Give one policy for each training seed."
        )
    return players


def portions(player: Player, seeds: range) -> list[range]:
    """The seeds of each job."""
    size = player.episodes_per_job or len(seeds)
    return [seeds[at : at + size] for at in range(0, len(seeds), size)]


class Plan:
    """The arguments are those of `compare`, with policies in the place of any words.

    Attributes:
        jobs: Those of one run of one policy follow each other.
    """

    def __init__(
        self,
        policies: Mapping[str, object],
        where: EnvMaker,
        episodes: int,
        seed: int,
        against: str | None,
        references: bool,
    ) -> None:
        config = where.config
        for name in policies:
            if references and name in (CENTRALIZED, DISTRIBUTED, LOOSE_BOUND, TIGHT_BOUND):
                raise InputError(f"{name!r} is the name of a reference row. Give the policy another.")
        if against is not None and against not in policies:
            raise InputError(f"against={against!r} is not among the policies: {', '.join(policies)}.")
        first = integer("seed", seed, 0)
        seeds = range(first, first + integer("episodes", episodes, 1, MAX_EPISODES))
        room = EnvMaker(config, steps=where.steps, effort=where.effort)
        players = {
            (name, run): player
            for name, entry in policies.items()
            for run, player in _runs(name, entry, where).items()
        }
        self.jobs = [
            Job(name, run, player, some, room)
            for (name, run), player in players.items()
            for some in portions(player, seeds)
        ]
        if calls_python(config):
            _check_repeats(config, first, room.steps)
        if references and config.path_model is None and config.task is None:  # the arrays know neither
            self.jobs += [Job("the references", None, None, range(one, one + 1), room) for one in seeds]

        self._room = room
        self._seeds = seeds
        self._has_tight_bound = references and has_bounds(config)
        self._about = {key: player.about for key, player in players.items()}
        self._notes = [note for player in players.values() for note in player.notes]
        unused = active_wrapping(where, layers_of(where.given)).added if where.has_given_wrappers else []
        if unused and not any("users_wrappers" in about for about in self._about.values()):
            self._notes.append(
                f"No row went through your wrappers ({', '.join(unused)}). If they keep the form of the "
                "observation and the action, with_wrappers('chase') puts one of ours behind them."
            )
        self._notes += _notes_on_aiming(config, players)
        self._raw_learners = {name for (name, _), player in players.items() if player.learned_raw_actions}
        self.yardstick = self._name_of("best-fixed")
        self.against = against or self.yardstick or self._name_of("sparse-fpw") or next(iter(policies))

    def _name_of(self, built_in: str) -> str | None:
        """Return the name of the first row in which that baseline plays."""
        names = [name for (name, _), about in self._about.items() if about.get("built_in_policy") == built_in]
        return next(iter(names), None)

    def result(self, outcomes: Iterable[list[Row]], with_hint: bool = False) -> Comparison:
        """Make the comparison from what each job returned, in their order."""
        rows = []
        found = []
        for job, outcome in zip(self.jobs, outcomes, strict=True):
            about = self._about[job.name, job.run] if job.player else {}
            for row in outcome:
                rows.append({key: value for key, value in row.items() if key != "_notes"} | about)
                found += [f"{job.name}: {note}" for note in row.get("_notes", ())]
        for note in reward_cautions(rows):
            warnings.warn(note, stacklevel=3)
        settings = describe(self._room.config)
        mixed = {row["policy"] for row in rows if "built_in_policy" not in row}
        built_in = {row["policy"]: row["built_in_policy"] for row in rows if row["policy"] not in mixed}
        notes = [*notes_on(rows, settings, built_in), *self._notes, *found]
        if with_hint and (names := self._poor_learners(rows, settings)):
            notes.append(learning_hint(names, settings))
        if self._has_tight_bound:
            rows += _tight_bound_rows(rows)
        return Comparison(
            self._room.config, self._room.steps, self.against, rows, tuple(dict.fromkeys(notes))
        )

    def _poor_learners(self, rows: list[Row], settings: Settings) -> list[str]:
        """Name the learners that an id which is ready to learn would help: they never move, or earn less than
        resting.
        """
        if not self._raw_learners:
            return []
        seeds = self._seeds[:_RESTING_EPISODES]
        room = dataclasses.replace(self._room, effort=1)
        at_rest = player_for("at-rest", policy_for("at-rest", room), room)
        resting = fmean(episode.means["reward"] for episode in play(at_rest, seeds))
        names = []
        for name, own in by_policy(rows).items():
            if name in self._raw_learners:
                earned = fmean(row["reward"] for row in own if row["seed"] in seeds)
                if earned < resting or still_runs(own, settings).all():
                    names.append(name)
        return names


def _notes_on_aiming(config: Config, players: Mapping[tuple[str, int | None], Player]) -> list[str]:
    if not has_position_errors(config):
        return []
    names = dict.fromkeys(name for (name, _), player in players.items() if player.env.aims_antennas)
    if not names:
        return []
    return [
        f"The env aims the antennas of {', '.join(names)} at the users' positions as it shows them, late or "
        "noisy. On the plain env, our policies and our search aim at an estimate from all blocks so far."
    ]


def _tight_bound_rows(rows: list[Row]) -> list[Row]:
    """A tight bound belongs to a placement. These are of the best policy's, averaged over its runs."""
    policies = by_policy([row for row in rows if row["kind"] == "policy"])
    best = max(policies.values(), key=lambda own: fmean(row["reward"] for row in own))
    bounds = dict[int, list[float]]()
    for row in best:
        bounds.setdefault(row["seed"], []).append(row["tight_bound"])
    return [
        {"policy": TIGHT_BOUND, "seed": seed, "reward": fmean(own), "rate": fmean(own), "kind": "reference"}
        for seed, own in bounds.items()
    ]
