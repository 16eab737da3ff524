"""What the agent's network sees, and what its outputs mean. Both come from the observation alone.

Lengths are in units of B·V, the farthest that a waveguide gets in a block, and each waveguide has one row,
so the same weights run in other scenarios. Stored weights depend on every detail here: a change needs a
new weights format version, with this code kept for the old one.
"""

from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.observation import Scene
from pass_gym._physics.placement import initial_waveguides
from pass_gym._search.limits import waveguide_limits
from pass_gym._search.spots import plan
from pass_gym._settings.config import Config, movable_mask
from pass_gym.agents._guided.teacher import bound_within, even_spread, unreadiness
from pass_gym.baselines._policies.stays import calm_seconds, walking

OWN, SHARED = 16, 19
"""A row holds this many features of its waveguide, then this many that all rows share."""
_BUDGETS = (0.1, 0.25, 0.5, 1.0)


class View(NamedTuple):
    features: Array
    estimate: Array
    """The phase-free rate with the waveguides where they are."""
    ideal: Array
    """The same with them anywhere. No action changes it."""


def _reach(config: Config) -> float:
    return config.block_duration * (config.waveguide_speed or 1.0)


def view(config: Config, seen: Scene) -> View:
    full_reach = _reach(config)
    here = seen.placement.waveguides
    count = config.num_waveguides
    now = plan(config, seen.users, here)
    limits = waveguide_limits(config, here)
    ideal = plan(
        config, seen.users, np.clip(initial_waveguides(config), limits[..., 0], limits[..., 1]), limits
    )
    goals = np.take_along_axis(ideal.spots, ideal.spots[..., 1:].argsort(axis=1), axis=1)
    options = [
        *(bound_within(config, seen, share * full_reach) for share in _BUDGETS),
        (goals[..., 1], ideal.rates),
    ]

    walks = walking(seen)
    rested = np.minimum(seen.rest_times / config.dwell_time, 1.5)
    drift = np.clip(seen.velocities[..., 1] / max(config.user_speed, 0.1), -2, 2)
    traits = np.stack([walks, rested, drift, seen.users[..., 1]], axis=-1)

    def of_users_at(spots: Array, gains: Array) -> Array:
        """The users' traits, (4, W, N), weighted by how much each needs a waveguide at these spots."""
        x, y = (spots[:, :, None, axis] - seen.users[:, None, :, axis] for axis in (0, 1))
        weights = ((x * x + y * y + config.height**2) * gains[:, None]) ** -2.0
        return np.moveaxis(weights @ traits / weights.sum(axis=-1, keepdims=True), -1, 0)

    served = of_users_at(now.spots, now.gains)
    awaited = of_users_at(goals, ideal.gains)
    places = [*(waveguides for waveguides, _ in options), even_spread(config), served[3]]
    own = [
        *(np.clip((place - here) / full_reach, -2, 2) for place in places),
        *served[:3],
        *awaited[:3],
        2 * here / config.size_y - 1,
        2 * (np.arange(count) + 0.5) / count - 1,
        ~movable_mask(config),
    ]
    blocks = calm_seconds(config, seen) / config.block_duration
    shared: list[Any] = [
        walks.any(axis=1),
        np.log1p(blocks) - 3,
        np.sqrt((own[len(_BUDGETS)] ** 2).mean(axis=1)),
    ]
    shared.append(np.sqrt(unreadiness(config, here)) / 2)
    for waveguides, rates in options:
        gain = rates - now.rates
        delay = np.abs(waveguides - here).max(axis=1) / full_reach
        shared.append(np.clip(gain, -1, 3))
        shared.append(
            np.arcsinh(3 * (gain * (blocks + 10) / np.maximum(now.rates, 0.1) - delay))
        )  # the profit, in blocks
        shared.append(np.arcsinh(unreadiness(config, waveguides) - unreadiness(config, here)))
    features = np.empty((len(here), count, OWN + SHARED), np.float32)
    for index, values in enumerate([*own, *(value[:, None] for value in shared)]):
        features[..., index] = values
    return View(np.clip(features, -10, 10), now.rates, ideal.rates)


def moves_for(config: Config, outputs: Array) -> Array:
    """Metres. Output 0 is the move budget; the others say where each waveguide would go if it allowed."""
    budget = np.clip(outputs[:, :1].astype(float), 0, 1)
    return np.clip(outputs[:, 1:], -budget, budget) * _reach(config)
