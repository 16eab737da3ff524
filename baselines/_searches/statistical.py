"""The slow half of the two-timescale scheme: waveguides from statistical CSI."""

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._physics.scatterers import SCATTERER_FIELDS
from pass_gym._search.limits import waveguide_limits
from pass_gym._search.stages import ascend
from pass_gym._settings.config import Config, scatterer_count
from pass_gym._settings.params import params
from pass_gym._users.draws import draw_channels
from pass_gym.baselines._searches.paper import random_start, two_scale_stages

_TOLERANCE = 1e-3  # far below the Monte-Carlo error of the objective


def realisations(config: Config, users: Array, count: int, seed: int) -> tuple[Array, Array]:
    """`count` draws of the true positions round `users`, and of their packed scatterers."""
    true = np.tile(users, (count, 1, 1))
    scatterers = np.empty((count, config.num_users, scatterer_count(config), SCATTERER_FIELDS))
    draw_channels(params(config), np.random.SeedSequence(seed).generate_state(1, np.uint64), true, scatterers)
    return true, scatterers


def statistical_waveguides(
    config: Config, users: Array, waveguides: Array, count: int, seed: int = 0, window: float | None = None
) -> Array:
    """Algorithm 2 on the mean rate over `count` draws of the scatterers, each with its own antennas."""
    if not scatterer_count(config):  # all draws would be the same
        count = 1
    _, scatterers = realisations(config, users, count, seed)
    looser = {} if count == 1 else {"tolerance": _TOLERANCE}
    stages = two_scale_stages(config, antenna_window=window, **looser)
    start = random_start(config, waveguides)
    limits = waveguide_limits(config, waveguides)
    return ascend(config, stages, np.tile(users, (count, 1, 1)), scatterers, start, limits).waveguides
