"""Searches a task's controls for this block, from those of its rule. In later blocks the rule acts."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size
from pass_gym._envs.simulate import simulate
from pass_gym._settings.entries import Entries, entries_of
from pass_gym.baselines._policies.mpc.antennas import tuned
from pass_gym.baselines._policies.mpc.rollouts import Rollouts, Score, best_of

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
    """Of those that score the same, only the first counts. So the parents stay varied."""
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
        """For a new draw."""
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
