"""The planner that the `guided` recipe clones, and whose ingredients are that agent's features.

It suits the paper's scenario only. Stored weights depend on every detail here; `lookahead` is the sound
planner. Pickles of 0.1.0's `lookahead` open this file without torch, so it imports nothing from `agents`.
"""

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.observation import Scene, some_worlds
from pass_gym._search.layouts import toward_each
from pass_gym._search.limits import waveguide_limits
from pass_gym._search.spots import plan
from pass_gym._settings.config import Config
from pass_gym.baselines._policies.policy import Planner
from pass_gym.baselines._policies.stays import calm_seconds, walking

_AFTERLIFE = 100.0  # seconds' worth of a move's gain that outlasts the next departure
_HEDGE = 20.0  # bit/Hz that a layout loses per squared height of distance from the even spread
_BUDGETS = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.5])


def even_spread(config: Config) -> Array:
    """The layout that is readiest for users anywhere."""
    return (np.arange(config.num_waveguides) + 0.5) / config.num_waveguides * config.size_y


def unreadiness(config: Config, waveguides: Array) -> Array:
    """The mean squared distance from the even spread, in squared heights."""
    return (((waveguides - even_spread(config)) / config.height) ** 2).mean(axis=1)


def bound_within(config: Config, seen: Scene, reach: float) -> tuple[Array, Array]:
    """The waveguides (W, N) with the best phase-free estimate within `reach`, and that estimate."""
    found = plan(
        config,
        seen.users,
        seen.placement.waveguides,
        waveguide_limits(config, seen.placement.waveguides, reach),
    )
    return np.sort(found.spots[..., 1], axis=1), found.rates


def teacher_moves(config: Config, seen: Scene, horizon: float | None = None) -> Array:
    """Wait while anyone walks. Else the move, or none, that is worth the most bit/Hz over the horizon."""
    moves = np.zeros_like(seen.placement.waveguides)
    still = np.flatnonzero(~walking(seen).any(axis=1))
    if config.waveguide_speed == 0 or not len(still):
        return moves
    seen = some_worlds(seen, still)
    seconds = calm_seconds(config, seen) + _AFTERLIFE if horizon is None else horizon
    here = seen.placement.waveguides
    per_metre = config.energy_weight * config.motor_energy_per_m * config.block_duration

    def worth(waveguides: Array, rates: Array) -> Array:
        travel = np.abs(waveguides - here)
        carried = (seconds - travel.max(axis=1) / config.waveguide_speed) * rates
        return carried - per_metre * travel.sum(axis=1) - _HEDGE * unreadiness(config, waveguides)

    ideal, _ = bound_within(config, seen, np.inf)
    most = worth(here, plan(config, seen.users, here).rates)
    reaches = _BUDGETS * config.block_duration * config.waveguide_speed
    for reach, toward in zip(reaches, toward_each(ideal, here, reaches).swapaxes(0, 1), strict=True):
        on_the_way = toward, plan(config, seen.users, toward).rates
        for goal, rates in bound_within(config, seen, reach), on_the_way:
            value = worth(goal, rates)
            better = value > most
            moves[still[better]] = (goal - here)[better]
            most[better] = value[better]
    return moves


class Teacher(Planner):
    def moves(self, scene: Scene, deterministic: bool) -> Array:
        return teacher_moves(self.config, scene, self.horizon)
