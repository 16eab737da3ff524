"""Candidates in which each waveguide heads for a spot, where its antennas gather.

A candidate is an array (N, 5), whose columns are below. All of its rows have the same budget.
"""

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._envs.action import antenna_entries, apply_action, move_entries, tuning_seconds
from pass_gym._envs.walking import ahead
from pass_gym._physics.focusing import focus
from pass_gym.baselines._policies.mpc.rollouts import Rollouts, Score, best_of, chosen
from pass_gym.baselines._policies.plain import dealt_ranks

_TARGET_X, _TARGET_Y, _CENTRE, _GOAL, _BUDGET = range(5)
"""The point at which the antennas are in phase, their x, the waveguide's y, and the share of the block."""
_BUDGETS = np.array([0, 0.03, 0.08, 0.16, 0.3, 0.55, 1])
_MOST_CHANGES, _MOST_ALONE = 48, 16
_ROUNDS = 6
_OFFSPRING = 112
_PARENTS = 4


def actions_at(rollouts: Rollouts, spots: Array) -> Array:
    config = rollouts.config
    here = rollouts.scene.placement
    seconds = spots[..., :1, _BUDGET] * config.block_duration
    reach = seconds * config.waveguide_speed
    least_seconds = np.maximum(seconds, tuning_seconds(config)) if config.antenna_speed else 0.0
    moves = np.clip(spots[..., _GOAL] - here.waveguides, -reach, reach)
    entries = move_entries(config, moves, least_seconds)
    actions = np.concatenate([entries, np.zeros((*spots.shape[:2], here.antennas[0].size))], axis=2)
    arrival, _ = apply_action(config, here, actions)
    antennas = focus(config, arrival.waveguides, spots[..., _CENTRE], spots[..., :_CENTRE])
    actions[..., entries.shape[2] :] = antenna_entries(config, antennas)
    return actions


def _above(points: Array, budgets: Array | float) -> Array:
    """The spots right above points on the floor, (..., N, 2), with a budget for each candidate."""
    spots = np.empty((*points.shape[:-1], 5))
    spots[..., :_CENTRE] = points
    spots[..., _CENTRE:_BUDGET] = points
    spots[..., _BUDGET] = np.expand_dims(budgets, -1)
    return spots


def _first_owners(rollouts: Rollouts, rng: np.random.Generator) -> Array:
    """Each waveguide's user: the nearest, those in the order of y, and then the same one for all."""
    count = rollouts.config.num_waveguides
    users = rollouts.config.num_users
    y = rollouts.seen.users[..., Y]
    nearest = np.abs(y[:, None] - rollouts.seen.placement.waveguides[..., None]).argmin(axis=2)
    in_order = y.argsort(axis=1)[:, dealt_ranks(rollouts.config)]
    lone_users = rng.permutation(users)[: max(_MOST_ALONE, 256 // count)]
    alone = np.broadcast_to(lone_users[:, None], (len(y), len(lone_users), count))
    return np.concatenate([nearest[:, None], in_order[:, None], alone], axis=1)


def best_at_users(rollouts: Rollouts, score: Score, rng: np.random.Generator) -> Array:
    """One candidate. After the first round, each that is tried changes one user in the best so far."""
    count = rollouts.config.num_waveguides
    users = rollouts.config.num_users
    worlds = np.arange(len(rollouts.seen.users))[:, None, None]
    targets = ahead(rollouts.config, rollouts.seen).users
    owners = _first_owners(rollouts, rng)
    budgets = np.tile(np.arange(len(_BUDGETS)), (len(worlds), 1))
    turns = 3 if users > 1 else 1
    for turn in range(turns):
        tried_owners = owners.repeat(budgets.shape[1], axis=1)
        tried_budgets = np.tile(budgets, owners.shape[1])
        spots = _above(targets[worlds, tried_owners], _BUDGETS[tried_budgets])
        best = score(spots).argmax(axis=1, keepdims=True)

        changes = rng.permutation(count * users)[:_MOST_CHANGES]
        owners = chosen(tried_owners, best).repeat(1 + len(changes), axis=1)
        owners[:, 1 + np.arange(len(changes)), changes // users] = changes % users
        offsets = np.array([0, 1 if turn == 0 else -1])
        budgets = np.clip(chosen(tried_budgets, best) + offsets, 0, len(_BUDGETS) - 1)
    return chosen(spots, best)


def _present(rollouts: Rollouts) -> Array:
    """The spots at which the antennas are. So what was found in earlier blocks is not lost."""
    here = rollouts.scene.placement
    middle = here.antennas[..., rollouts.config.antennas_per_waveguide // 2]
    return _above(np.stack([middle, here.waveguides], axis=-1), 0.0)


def _changed_waveguides(count: int, rng: np.random.Generator) -> Array:
    """For each of the offspring: one waveguide, or the lower or the upper ones, which may be all."""
    one = rng.integers(count, size=(_OFFSPRING, 1))
    way = rng.choice([0, 0, 0, -1, 1], (_OFFSPRING, 1))
    offsets = np.arange(count) - one
    return (offsets == 0) | (offsets * way > 0)


def _offspring(rollouts: Rollouts, parents: Array, far_share: float, rng: np.random.Generator) -> Array:
    """Each is a parent in which some waveguides have another spot. Of these, about `far_share` are new."""
    config = rollouts.config
    size = np.array([config.size_x, config.size_y])
    children = parents[:, rng.integers(parents.shape[1], size=_OFFSPRING)]
    budgets = children[..., _BUDGET]

    # A step, of all the spot or with the antennas still in phase at the same point.
    widths = config.height * np.exp(rng.uniform(np.log(0.05), np.log(3), (_OFFSPRING, 1, 1)))
    steps = widths * rng.normal(size=(_OFFSPRING, 1, 2))
    near = children.copy()
    near[..., _CENTRE:_BUDGET] += steps * (rng.random((_OFFSPRING, 1, 1)) < 0.85)
    near[..., :_CENTRE] += steps * (rng.random((_OFFSPRING, 1, 1)) < 0.6)

    # A place anywhere along the waveguide, which stays or heads anywhere.
    points = np.broadcast_to(size * rng.random((_OFFSPRING, 1, 2)), children[..., :2].shape).copy()
    stays = rng.random((_OFFSPRING, 1)) < 0.4
    points[..., Y] = np.where(stays, rollouts.scene.placement.waveguides, points[..., Y])
    far = _above(points, 0.0)

    # The spot of the same waveguide in another parent, or that of another waveguide.
    crossed = parents[:, rng.integers(parents.shape[1], size=_OFFSPRING)]
    copied = children[:, np.arange(_OFFSPRING), rng.integers(config.num_waveguides, size=_OFFSPRING), None]

    shares = far_share, 0.6 * (1 - far_share), 0.2 * (1 - far_share), 0.2 * (1 - far_share)
    kinds = rng.choice(4, (_OFFSPRING, 1, 1), p=shares)
    changed = _changed_waveguides(config.num_waveguides, rng)[..., None]
    for kind, spots in enumerate([far, near, crossed, copied]):
        children = np.where(changed & (kinds == kind), spots, children)
    children[..., _CENTRE] = np.clip(children[..., _CENTRE], 0, size[X])

    new_budgets = rng.choice(_BUDGETS, (_OFFSPRING, 1))
    children[..., _BUDGET] = np.where(rng.random((_OFFSPRING, 1)) < 0.35, new_budgets, budgets)
    return children


def best_anywhere(rollouts: Rollouts, score: Score, start: Array, rng: np.random.Generator) -> Array:
    """One candidate, by an evolution from `start` and the present spots. The best few are the parents."""
    parents = np.concatenate([start, _present(rollouts)], axis=1)
    for far_share in np.linspace(0.7, 0.1, _ROUNDS):
        spots = np.concatenate([parents, _offspring(rollouts, parents, far_share, rng)], axis=1)
        parents = best_of(spots, score(spots), _PARENTS)
    return parents[:, :1]
