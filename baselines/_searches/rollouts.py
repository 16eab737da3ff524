"""What `mpc` expects its candidates to earn, and how it tunes their antennas and controls."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._envs.action import action_size, antenna_entries, apply_action
from pass_gym._envs.observation import Scene, some_worlds
from pass_gym._envs.rows import columns_of
from pass_gym._envs.simulate import simulate
from pass_gym._physics.focusing import focus
from pass_gym._settings.config import Config
from pass_gym._settings.entries import Entries, entries_of

# What candidates earn in this block and in the next few, in which everything stands still.

_NUMBERS_AT_ONCE = 2**23
Score = Callable[[Array], Array]
"""This function goes from candidates to their scores, (W, C)."""


def candidates_at_once(config: Config) -> int:
    """Over all worlds. A task may well hold a few complex numbers for each pair of users."""
    numbers = columns_of(config).size + 4 * config.num_users**2
    if config.path_model is not None:
        numbers += 2 * config.num_users * config.num_waveguides * config.antennas_per_waveguide
    return max(_NUMBERS_AT_ONCE // numbers, 1)


class Rollout(NamedTuple):
    rewards: list[Array]
    """These are the rewards of each block."""
    scene: Scene
    """This is the scene after the last block."""


class Rollouts:
    """Simulates candidates from the scenes of W worlds. A `seed` is one draw of all that is uncertain."""

    def __init__(self, config: Config, seen: Scene) -> None:
        self.config = config
        self.seen = seen
        self.scene = some_worlds(seen, np.s_[:, None])
        """This is the scene with an axis for the candidates."""

    def _start(self, rng: np.random.Generator) -> Scene:
        if not self.config.location_error:
            return self.scene
        radii, turns = rng.random((2, self.config.num_users, 1))
        errors = self.config.location_error * np.sqrt(radii) * np.exp(2j * np.pi * turns)
        return dataclasses.replace(self.scene, users=self.scene.users + errors.view(float))

    def resting(self, actions: Array) -> Array:
        """What follows these actions: nothing moves, and the task's rule chooses any controls."""
        resting = actions[..., : action_size(self.config)].copy()
        resting[..., 0] = 0
        return resting

    def play(self, actions: Array, seed: int, later: Sequence[Array] = ()) -> Rollout:
        """The actions, and then one block for each of the `later` ones."""
        rng = np.random.default_rng(seed)
        scene = self._start(rng)
        rewards = []
        for one in actions, *later:
            after = simulate(self.config, scene, one, rng)
            scene = after.scene
            rewards.append(after.reward)
        return Rollout(rewards, scene)

    def in_parts(self, score: Score, candidates: Array) -> Array:
        """`score(candidates)`, for as many at a time as the memory allows."""
        size = max(candidates_at_once(self.config) // len(candidates), 1)
        starts = range(0, candidates.shape[1], size)
        return np.concatenate([score(candidates[:, start : start + size]) for start in starts], axis=1)


def chosen(candidates: Array, indices: Array) -> Array:
    """Return, for each world, its candidates with those `indices`, (W, C)."""
    return candidates[np.arange(len(candidates))[:, None], indices]


def best_of(candidates: Array, scores: Array, count: int = 1) -> Array:
    """The best come first, and of equal ones the earlier."""
    return chosen(candidates, np.argsort(-scores, axis=1, kind="stable")[:, :count])


# Tunes the antennas of whole actions, one at a time.

_MOST_TUNED = 32
_STEPS = np.array([0, -0.25, -0.1, 0.1, 0.25])  # in guided wavelengths, or in tens of pitches
_NEAR_TRIES = 6
_WINDOW = 0.3  # in heights, for those tries
_FAR_TRIES = 6
_ROW_TRIES, _MOST_ROWS = 24, 8


def _in_phase(config: Config, users: Array, x: Array, y: Array, places: Array) -> Array:
    """Shift the `places` a little, so that each has the phase of the antenna at x, y at its nearest user."""
    squares = (users[..., Y] - y) ** 2 + config.height**2
    nearest = (squares + (users[..., X] - x) ** 2).argmin(axis=2, keepdims=True)
    aim = np.take_along_axis(users[..., X], nearest, 2)
    square = np.take_along_axis(squares, nearest, 2)
    flight_now = np.sqrt(square + (x - aim) ** 2)
    flights = np.sqrt(square + (places - aim) ** 2)
    turns = (config.refractive_index * (places - x) + flights - flight_now) / config.wavelength
    slopes = np.maximum(config.refractive_index + (places - aim) / flights, 0.05)
    return places - (turns - turns.round()) * config.wavelength / slopes


def _far_places(config: Config, row: Array, rng: np.random.Generator) -> Array:
    """Half lie anywhere on the waveguide, and half beside the antennas of the `row`, at any phase."""
    count = _FAR_TRIES // 2
    anywhere = (np.arange(count) + rng.random(count)) * config.size_x / count
    neighbours = row[..., rng.integers(row.shape[-1], size=count)]
    beside = neighbours + max(config.antenna_pitch or 0, config.wavelength) * rng.uniform(-3, 3, count)
    return np.concatenate([np.broadcast_to(anywhere, beside.shape), beside], axis=2)


def _take_best(score: Score, actions: Array, columns: slice, entries: Array) -> None:
    """Each action, in place, gets the best of its `entries`, (W, C, tries, columns), in those columns."""
    worlds, count, tries, _ = entries.shape
    tried = actions[:, :, None].repeat(tries, axis=2)
    tried[..., columns] = entries
    scores = score(tried.reshape(worlds, count * tries, -1)).reshape(worlds, count, tries, 1)
    actions[..., columns] = np.take_along_axis(entries, scores.argmax(axis=2, keepdims=True), 2)[:, :, 0]


def _entries(config: Config, places: Array) -> Array:
    return np.clip(2 * places / config.size_x - 1, -1, 1)


def _move_rows(rollouts: Rollouts, score: Score, actions: Array, rng: np.random.Generator) -> None:
    """All the antennas of a waveguide try places along its length together, in phase at the floor below."""
    config = rollouts.config
    first = action_size(config, antennas=False)
    each = config.antennas_per_waveguide
    centres = (np.arange(_ROW_TRIES) + rng.random(_ROW_TRIES)) * config.size_x / _ROW_TRIES
    centres = centres[:, None].repeat(config.num_waveguides, axis=1)
    anywhere = np.zeros_like(centres)  # below an antenna, its phase does not depend on the waveguide's y
    rows = focus(config, anywhere, centres, np.stack([centres, anywhere], axis=2))
    for n in np.sort(rng.permutation(config.num_waveguides)[:_MOST_ROWS]):
        columns = slice(first + n * each, first + (n + 1) * each)
        others = np.broadcast_to(_entries(config, rows[:, n]), (*actions.shape[:2], _ROW_TRIES, each))
        _take_best(score, actions, columns, np.concatenate([actions[:, :, None, columns], others], axis=2))


def tuned(rollouts: Rollouts, score: Score, actions: Array, go_far: bool, rng: np.random.Generator) -> Array:
    """Each antenna tries small steps, near places that keep its phase, and with `go_far` the whole length.

    The actions may go on after their antennas, and that part stays as it is.
    """
    config = rollouts.config
    first = action_size(config, antennas=False)
    each = config.antennas_per_waveguide
    there, _ = apply_action(config, rollouts.scene.placement, actions[..., : action_size(config)])
    actions = actions.copy()
    actions[..., first : action_size(config)] = antenna_entries(config, there.antennas)
    if go_far:
        _move_rows(rollouts, score, actions, rng)

    steps = _STEPS * (10 * (config.antenna_pitch or 0) or config.wavelength / config.refractive_index)
    for antenna in np.sort(rng.permutation(config.num_waveguides * each)[:_MOST_TUNED]):
        n, a = divmod(antenna, each)
        row = (actions[..., first + n * each : first + (n + 1) * each] + 1) / 2 * config.size_x
        x = row[..., a, None]
        y = there.waveguides[:, :, n, None]
        near = x + _WINDOW * config.height * rng.uniform(-1, 1, _NEAR_TRIES)
        places = [x + steps, _in_phase(config, rollouts.scene.users, x, y, near)]
        if go_far:
            places.append(_far_places(config, row, rng))
        entries = _entries(config, np.concatenate(places, axis=2))
        _take_best(score, actions, slice(first + antenna, first + antenna + 1), entries[..., None])
    return actions


# Searches a task's controls for this block, from those of its rule. In later blocks the rule acts.

_ROUNDS = 14
_OFFSPRING = 128
_PARENTS = 10
_MOST_NUMBERS = 2**22  # in the offspring of one world
_HABIT = 100  # blocks, for which a change of the state is imagined to pile up
_SHORTAGE = 10  # blocks, for which the loss from that is charged
_CHECKS = 6  # fresh draws, on which the result must beat the rule
_DOUBT = 2.0  # standard errors, which are taken off its mean gain


def _piled_up(entries: Entries, state: Mapping[str, Array]) -> dict[str, Array]:
    """What would come of each candidate's difference to the first, if it were left block after block."""
    lows, highs = entries.split(entries.low), entries.split(entries.high)
    piled_up = {}
    for name, values in state.items():
        usual = values[:, :1]
        piled_up[name] = np.clip(usual + _HABIT * (values - usual), lows[name], highs[name])
    return piled_up


def _gains(rollouts: Rollouts, by_rule: Array, actions: Array, seed: int, later_blocks: int) -> Array:
    """What the actions earn more than the rule, less a charge for leaving less than it, as in a battery.

    A few blocks cannot show what that costs, since the shortage may come much later. So the difference is
    piled up, and the rule plays one block from there.
    """
    config = rollouts.config
    (rewards,), scene = rollouts.play(np.concatenate([by_rule, actions], axis=1), seed)
    gains = rewards - rewards[:, :1]
    if all((values == values[:, :1]).all() for values in scene.state.values()):
        return gains[:, 1:]  # nothing is carried over

    resting = rollouts.resting(by_rule)
    rng = np.random.default_rng([seed, 1])
    for _ in range(later_blocks):
        after = simulate(config, scene, resting, rng)
        gains += after.reward - after.reward[:, :1]
        scene = after.scene
    piled_up = dataclasses.replace(scene, state=_piled_up(entries_of(config).state, scene.state))
    outlook = simulate(config, piled_up, resting, rng).reward
    gains -= _SHORTAGE * np.maximum(outlook[:, :1] - outlook, 0)
    return gains[:, 1:]


def _offspring(entries: Entries, parents: Array, count: int, rng: np.random.Generator) -> Array:
    """Each mixes two parents, and then a few or all of its controls take a step or a new value."""
    shape = count, entries.size
    ranks = (parents.shape[1] * rng.random((2, count)) ** 2).astype(int)  # the better have more offspring
    first, second = parents[:, ranks[0]], parents[:, ranks[1]]
    mixes = rng.choice([0, 0, 0.5], (count, 1))
    children = np.where(rng.random(shape) < mixes, second, first)

    widths = np.exp(rng.uniform(np.log(0.003), np.log(1), (count, 1)))
    steps = widths * rng.normal(size=shape)
    steps = np.where(rng.random((count, 1)) < 0.25, steps[:, :1], steps)  # such as less power for all
    steps = steps + (first - second) * rng.choice([0, 0, 0.6], (count, 1))
    whole_steps = np.sign(steps) * np.ceil(np.abs(steps) * entries.half_spans) / entries.half_spans
    stepped = children + np.where(entries.ranges["integer"], whole_steps, steps)
    changes = np.where(rng.random((count, 1)) < 0.3, rng.uniform(-1.2, 1.2, shape), stepped)

    chances = rng.choice([0, 0, 1 / entries.size, 3 / entries.size, 0.5, 1], (count, 1))
    changed = rng.random(shape) < chances
    changed[np.arange(count), rng.integers(entries.size, size=count)] = True
    return np.clip(np.where(changed, changes, children), -1, 1)


def _distinct_best(candidates: Array, scores: Array) -> Array:
    """Return the best candidates.

    Of those that score the same, only the first counts. So the parents stay varied.
    """
    order = np.argsort(-scores, axis=1, kind="stable")
    ranked = np.take_along_axis(scores, order, 1)
    repeats = np.zeros(scores.shape, bool)
    np.put_along_axis(repeats, order[:, 1:], ranked[:, 1:] == ranked[:, :-1], 1)
    return best_of(candidates, np.where(repeats, -np.inf, scores), _PARENTS)


def with_best_controls(
    rollouts: Rollouts, by_rule: Array, horizon: int, tune_antennas: bool, rng: np.random.Generator
) -> Array:
    """For one action in each world, (W, 1, size), which has the rule's controls.

    It is an evolution, in which each round meets other draws. The antennas were placed for the rule's
    controls, so with `tune_antennas` they are tuned again afterwards.
    """
    entries = entries_of(rollouts.config).controls
    placing, parents = np.split(by_rule, [action_size(rollouts.config)], axis=2)
    count = min(_OFFSPRING, _MOST_NUMBERS // by_rule.shape[2])

    def whole(controls: Array) -> Array:
        return np.concatenate([placing.repeat(controls.shape[1], axis=1), controls], axis=2)

    def scorer(later_blocks: int) -> Score:
        """Return the scoring function for a new draw."""
        seed = int(rng.integers(2**62))
        gains = functools.partial(_gains, rollouts, by_rule, seed=seed, later_blocks=later_blocks)
        return functools.partial(rollouts.in_parts, gains)

    for _ in range(_ROUNDS):
        candidates = np.concatenate([parents, _offspring(entries, parents, count, rng)], axis=1)
        parents = _distinct_best(candidates, scorer(later_blocks=1)(whole(candidates)))

    # The best may owe its rank to the last draw, which the parents' mean does not.
    finalists = [by_rule, whole(parents[:, :1]), whole(parents.mean(axis=1, keepdims=True))]
    if tune_antennas:
        finalists.append(tuned(rollouts, scorer(later_blocks=0), finalists[1], False, rng))
    actions = np.concatenate(finalists, axis=1)
    gains = np.array([scorer(horizon)(actions) for _ in range(_CHECKS)])
    sure_gains = gains.mean(axis=0) - _DOUBT * gains.std(axis=0, ddof=1) / np.sqrt(_CHECKS)
    return best_of(actions, sure_gains)
