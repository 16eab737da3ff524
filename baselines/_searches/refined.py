"""A static search that beats the paper's Algorithm 2."""

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._physics.placement import Placement, nearest_feasible
from pass_gym._physics.positions import checked_users
from pass_gym._physics.rates import evaluate
from pass_gym._physics.scatterers import Scatterers, pack_scatterers
from pass_gym._search.estimate import at_spots, plan
from pass_gym._search.stages import ascend, stage
from pass_gym._settings.config import Config
from pass_gym._settings.record import params
from pass_gym.baselines._searches.paper import random_start, search_room, two_scale_stages

_SWEEPS = 16


def refined_search(
    config: Config,
    users: ArrayLike,
    *,
    fixed_waveguides: ArrayLike | None = None,
    scatterers: Scatterers | None = None,
) -> Placement:
    """The best placement that this package finds for users who stand still. Never worse than Algorithm 2.

    It starts from the layout that maximises a phase-free estimate of the rate, and tunes the phases in
    windows that shrink from sweep to sweep. The arguments are those of `two_scale_search`.
    """
    users, packed = checked_users(config, users), pack_scatterers(config, scatterers)
    waveguides, limits = search_room(config, fixed_waveguides)
    spots = plan(config, users[None], waveguides[None], limits[None]).spots[0]
    start = at_spots(config, spots[spots[:, 1].argsort(kind="stable")])
    spread = np.clip(nearest_feasible(config, start.waveguides, start.antennas).waveguides, *limits.T)
    stages = [
        stage(x_points=511, x_window=window, y_points=63, y_window=window / 3, keep=True, recentre=sweep == 0)
        for sweep, window in enumerate(np.geomspace(0.3, 0.1, _SWEEPS) * config.height)
    ]
    found = (
        ascend(config, np.concatenate(stages), users, packed, Placement(spread, start.antennas), limits),
        ascend(config, two_scale_stages(config), users, packed, random_start(config, waveguides), limits),
    )
    return max(found, key=lambda placement: evaluate(params(config), placement, users, packed))
