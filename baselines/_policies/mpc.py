"""Model-predictive control for any task.

A candidate is scored by what `simulate` pays in this block and in the next few, in which everything stands
still and the task's rule acts. Some candidates are the blind planner's layouts, with our antenna search. In
the others each waveguide heads for a user and aims at them. The antennas of the best are then tuned one at a
time. The axes below are the world, the candidate, and the waveguide or the action's entry.
"""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._envs.action import antenna_entries, apply_action, move_entries, tuning_seconds
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.observation import decode, some_worlds
from pass_gym._envs.simulate import simulate
from pass_gym._physics.focusing import focus
from pass_gym._search.layouts import best_layouts, best_within
from pass_gym._settings.config import Config, calls_python, without_task
from pass_gym._settings.entries import entries_of
from pass_gym.baselines._policies.lookahead import lasting_seconds, lookahead_moves

_BUDGETS = np.array([0, 0.03, 0.08, 0.16, 0.3, 0.55, 1])
_REACHES = np.array([0.01, 0.03, 0.07, 0.15, 0.35])  # of the blind layouts, in blocks of travel
_MOST_CHANGES, _MOST_TUNED = 48, 32


class Tuning(NamedTuple):
    """One set for all tasks, chosen on tuning episodes in drawn rooms and in `hall`."""

    blocks: int = 3
    """How many it looks at after this one."""
    caution: float = 1.2
    """The weight of a lead over the planner's move that the paper's problem shows too."""
    foresight: float = 6.0
    """The weight of what the planner's layout gains on another while the users walk on for a block."""
    draws: int = 6
    """Over which the last few candidates are averaged, if the reward may be uncertain."""
    tries: int = 12
    """Of positions for each antenna."""
    window: float = 0.3
    """Within which they lie, in heights."""
    blind: bool = True
    """Whether the blind planner's candidates take part. Leaving them out shows what they are worth."""


@functools.lru_cache(maxsize=8)
def _as_the_planner_sees(config: Config) -> Config:
    link: dict[str, Any] = {"objective": config.objective if isinstance(config.objective, str) else "max-min"}
    if config.rate_model is not None:
        link |= {"rate_model": None, "precoder": "rzf"}
    return dataclasses.replace(without_task(config), path_model=None, **link)


def _has_state(config: Config) -> bool:
    return entries_of(config).state.size > 0


class Decision:
    """For W observations."""

    def __init__(
        self, search: AntennaSearch, observations: Array, t: Tuning, rng: np.random.Generator
    ) -> None:
        config = self._config = search.config
        self._search, self._observations, self._t, self._rng = search, observations, t, rng
        self._seen = decode(config, observations)
        self._scene, self._w = some_worlds(self._seen, np.s_[:, None]), np.arange(len(observations))[:, None]
        self._moves, self._stateful = 1 + config.num_waveguides, _has_state(config)
        self._lasting = lasting_seconds(config, self._seen)[:, None] / config.block_duration
        self._uncertain = config.task is not None or calls_python(config) or config.location_error > 0

    def _seeds(self, count: int) -> list[int]:
        return self._rng.integers(2**62, size=count).tolist()[: count if self._uncertain else 1]

    def _rewards(self, config: Config, actions: Array, seed: int, blocks: int) -> list[Array]:
        """In this block and in so many more, for one draw of all that is uncertain."""
        scene, rng = self._scene, np.random.default_rng(seed)
        if config.location_error:
            radii, turns = rng.random((2, config.num_users, 1))
            errors = (config.location_error * np.sqrt(radii) * np.exp(2j * np.pi * turns)).view(float)
            scene = dataclasses.replace(scene, users=scene.users + errors)
        rewards, resting = list[Array](), actions * (np.arange(actions.shape[2]) > 0)
        for block in range(1 + blocks):
            after = simulate(config, scene, resting if block else actions, rng)
            scene, rewards = after.scene, [*rewards, after.reward]
        return rewards

    def _scores(self, config: Config, actions: Array, seeds: list[int]) -> tuple[Array, Array]:
        """Over the horizon, and in its last block. Without state, the blocks after this one are alike."""
        blocks = self._t.blocks if _has_state(config) else 1
        now, *later = np.mean([self._rewards(config, actions, seed, blocks) for seed in seeds], axis=0)
        weight = 1 if _has_state(config) else np.minimum(self._lasting, self._t.blocks)
        return now + weight * sum(later), later[-1]

    def _blind(self) -> Array:
        """The planner's move first, and then resting, half of that move, and layouts within some reaches."""
        config, seen, here = self._config, self._seen, self._seen.placement.waveguides
        planned, count = lookahead_moves(config, seen), len(_REACHES)
        reaches = np.tile(_REACHES * config.block_duration * config.waveguide_speed, len(here))[:, None]
        goals = best_within(config, seen.users.repeat(count, axis=0), here.repeat(count, axis=0), reaches)
        moves = [planned[:, None] * [[1], [0], [0.5]], goals.reshape(len(here), count, -1) - here[:, None]]
        entries = move_entries(config, np.concatenate(moves, axis=1), tuning_seconds(config))
        observations = self._observations.repeat(entries.shape[1], axis=0)
        return self._search.complete(observations, entries.reshape(-1, self._moves)).reshape(
            *entries.shape[:2], -1
        )

    def _aimed(self, users: Array, budgets: Array) -> Array:
        """Each waveguide heads for its user, (W, C, N), as far as the budget, (W, C), allows."""
        config, here, targets = (
            self._config,
            self._scene.placement,
            self._seen.users[self._w[..., None], users],
        )
        seconds = budgets[..., None] * config.block_duration
        reach = seconds * config.waveguide_speed
        least = np.maximum(seconds, tuning_seconds(config)) if config.antenna_speed else 0.0
        entries = move_entries(config, (targets[..., Y] - here.waveguides).clip(-reach, reach), least)
        actions = np.concatenate([entries, np.zeros((*budgets.shape, here.antennas[0].size))], axis=2)
        arrival = apply_action(config, here, actions)[0].waveguides
        actions[..., self._moves :] = antenna_entries(
            config, focus(config, arrival, targets[..., X], targets)
        )
        return actions

    def _best_aimed(self, seeds: list[int]) -> Array:
        """(W, 1, size). After the first round, each candidate changes one user in the best so far."""
        count, people, w = self._config.num_waveguides, self._config.num_users, self._w
        y, here = self._seen.users[..., Y], self._seen.placement.waveguides
        nearest = np.abs(y[:, None] - here[..., None]).argmin(axis=2)
        in_order = y.argsort(axis=1)[:, (2 * np.arange(count) + 1) * people // (2 * count)]
        alone = np.broadcast_to(np.arange(people)[:, None], (len(w), people, count))
        users = np.concatenate([nearest[:, None], in_order[:, None], alone], axis=1)
        budgets = np.tile(np.arange(len(_BUDGETS)), (len(w), 1))
        for turn in range(3 if people > 1 else 1):
            tried = users.repeat(budgets.shape[1], axis=1), np.tile(budgets, users.shape[1])
            actions = self._aimed(tried[0], _BUDGETS[tried[1]])
            best = self._scores(self._config, actions, seeds)[0].argmax(axis=1, keepdims=True)
            changes = self._rng.permutation(count * people)[:_MOST_CHANGES]
            users = tried[0][w, best].repeat(1 + len(changes), axis=1)
            users[:, 1 + np.arange(len(changes)), changes // people] = changes % people
            budgets = (tried[1][w, best] + [0, 1 - 2 * turn]).clip(0, len(_BUDGETS) - 1)
        return actions[w, best]

    def _tuned(self, actions: Array) -> Array:
        """Each antenna in turn tries small steps, and far places that keep its phase at the nearest user."""
        config, t, (worlds, _, size) = self._config, self._t, actions.shape
        there, seed = apply_action(config, self._scene.placement, actions)[0], self._seeds(1)[0]
        actions, users, each = actions.copy(), self._scene.users, config.antennas_per_waveguide
        actions[..., self._moves :] = antenna_entries(config, there.antennas)
        steps = np.array([0, -0.25, -0.1, 0.1, 0.25]) * (
            10 * (config.antenna_pitch or 0) or config.wavelength / config.refractive_index
        )
        for at in np.sort(self._rng.permutation(size - self._moves)[:_MOST_TUNED]):
            x, y = there.antennas[:, :, at // each, at % each, None], there.waveguides[:, :, at // each, None]
            squares = (users[..., Y] - y) ** 2 + config.height**2
            nearest = (squares + (users[..., X] - x) ** 2).argmin(axis=2)
            aim, square = (
                users[self._w, 0, nearest, X, None],
                np.take_along_axis(squares, nearest[..., None], 2),
            )
            far = x + t.window * config.height * self._rng.uniform(-1, 1, t.tries - len(steps))
            now, length = (np.sqrt(square + (one - aim) ** 2) for one in (x, far))
            slip = (config.refractive_index * (far - x) + length - now) / config.wavelength
            far -= (
                (slip - slip.round())
                * config.wavelength
                / np.maximum(config.refractive_index + (far - aim) / length, 0.05)
            )
            spots = (2 * np.concatenate([x + steps, far], axis=2) / config.size_x - 1).clip(-1, 1)
            tried = actions[:, :, None].repeat(t.tries, axis=2)
            tried[..., self._moves + at] = spots
            earned = sum(self._rewards(config, tried.reshape(worlds, -1, size), seed, int(self._stateful)))
            best = np.reshape(earned, spots.shape).argmax(axis=2)[..., None]
            actions[..., self._moves + at] = np.take_along_axis(spots, best, 2)[..., 0]
        return actions

    def _handicaps(self, blind: Array, scores: Array, finalists: Array, seeds: list[int]) -> Array:
        """What standing still makes each finalist seem to gain on the planner's move.

        The planner has declined any lead that the paper's problem shows too, since it knows that users walk
        on. The `scores` of the `blind` candidates tell how the task's reward goes with that problem's.
        """
        both = self._scores(
            _as_the_planner_sees(self._config), np.concatenate([blind, finalists], axis=1), seeds
        )[0]
        theirs, leads = np.split(both, [blind.shape[1]], axis=1)
        theirs = theirs - theirs.mean(axis=1, keepdims=True)
        slope = (theirs * scores).sum(axis=1, keepdims=True) / ((theirs**2).sum(axis=1, keepdims=True) + 1e-6)
        gains = self._walking_gains(finalists)
        lead, lag = leads[:, 2:] - leads[:, :2].max(axis=1, keepdims=True), gains[:, :1] - gains[:, 2:]
        return np.maximum(slope, 0) * (
            self._t.caution * np.maximum(lead, 0) + self._t.foresight * np.maximum(lag, 0)
        )

    def _walking_gains(self, actions: Array) -> Array:
        """How the phase-free estimate of each one's layout changes while the users walk on for a block."""
        config, seen, count = self._config, self._seen, actions.shape[1]
        layouts = apply_action(config, self._scene.placement, actions)[0].waveguides.reshape(
            -1, config.num_waveguides
        )
        later = np.clip(
            seen.users + seen.velocities * config.block_duration, 0, (config.size_x, config.size_y)
        )
        now, then = (
            best_layouts(config, users.repeat(count, axis=0), layouts, sweeps=2).values
            for users in (seen.users, later)
        )
        return (then - now).reshape(-1, count)

    def best_actions(self) -> Array:
        config, t, w, blind = self._config, self._t, self._w, self._blind()
        if not self._stateful:
            self._seeds(2)  # unused, but released results depend on the numbers that follow
        aimed = self._best_aimed(seeds := self._seeds(1))
        blind_scores = self._scores(config, blind, seeds)[0]
        other = blind[w, 1 + blind_scores[:, 1:].argmax(axis=1, keepdims=True)]
        finalists = np.concatenate([blind[:, :1], other, aimed], axis=1) if t.blind else aimed
        finalists = np.stack([finalists, self._tuned(finalists)], axis=2).reshape(len(w), -1, blind.shape[2])
        scores, last = self._scores(config, finalists, self._seeds(t.draws))
        if t.blind:
            # The first two are the planner's move, whose gain in the last block counts while it lasts.
            beyond = np.maximum(last[:, :2].max(axis=1, keepdims=True) - last[:, 2:], 0)
            handicaps = self._handicaps(blind, blind_scores, finalists, seeds)
            scores[:, 2:] -= handicaps + np.maximum(self._lasting - t.blocks, 0) * beyond
        return finalists[w[:, 0], scores.argmax(axis=1)]
