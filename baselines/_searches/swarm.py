"""Particle swarm optimisation (Kennedy and Eberhart, 1995) over the action of `AimedAntennas`.

It is the global-best form, with an inertia that falls over the rounds (Shi and Eberhart, 1998).
"""

from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.aiming import aimed_actions
from pass_gym._envs.observation import decode, some_worlds
from pass_gym._envs.simulate import simulate
from pass_gym._settings.config import Config


class Tuning(NamedTuple):
    """Chosen on drawn rooms."""

    rounds: int = 30
    particles: int = 48
    first_inertia: float = 0.7
    last_inertia: float = 0.4
    own_pull: float = 2.0
    swarm_pull: float = 1.5
    top_speed: float = 2.0
    """In each entry, whose range is 2."""
    lowest_budget: float = -0.1
    highest_budget: float = 0.5
    """This is the highest budget of the first positions. At 0 and below the motors rest."""


def best_actions(config: Config, observations: Array, t: Tuning, rng: np.random.Generator) -> Array:
    """Return the best actions for W observations.

    The axes below are the world, the particle and the action's entry.
    """
    scene = some_worlds(decode(config, observations), np.s_[:, None])
    w = np.arange(len(observations))
    shape = t.particles, 1 + 2 * config.num_waveguides
    draws = int(rng.integers(2**62))
    repeated = np.ascontiguousarray(observations.repeat(t.particles, axis=0), np.float32)

    def whole(places: Array) -> Array:
        return aimed_actions(config, repeated, places.reshape(-1, shape[1])).reshape(len(w), t.particles, -1)

    places = np.tile(rng.uniform(-1, 1, shape), (len(w), 1, 1))
    places[..., 0] = np.linspace(t.lowest_budget, t.highest_budget, t.particles)
    speeds = np.zeros_like(places)
    bests = places
    values = np.full(places.shape[:2], -np.inf)
    for inertia in np.linspace(t.first_inertia, t.last_inertia, t.rounds):
        earned = simulate(config, scene, whole(places), draws).reward
        bests = np.where((earned > values)[..., None], places, bests)
        values = np.maximum(earned, values)
        own = bests - places
        swarm = bests[w, values.argmax(axis=1), None] - places
        speeds = (
            inertia * speeds + t.own_pull * rng.random(shape) * own + t.swarm_pull * rng.random(shape) * swarm
        )
        places = (places + speeds.clip(-t.top_speed, t.top_speed, out=speeds)).clip(-1, 1)
    return whole(bests)[w, values.argmax(axis=1)]
