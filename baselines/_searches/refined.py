"""A static search that beats the paper's Algorithm 2."""

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import HIGH, LOW, Array
from pass_gym._physics.placement import Placement, checked_users, nearest_feasible
from pass_gym._physics.rates import evaluate
from pass_gym._physics.scatterers import Scatterers, pack_scatterers
from pass_gym._search.ascent import ascend, stage
from pass_gym._search.layouts import best_layouts
from pass_gym._search.limits import needs_more_room, start_spacing
from pass_gym._search.ranking import needs_any_link
from pass_gym._search.spots import at_spots, plan
from pass_gym._settings.config import Config
from pass_gym.baselines._searches.paper import random_start, search_room, two_scale_stages

_SWEEPS = 16
_LAYOUTS, _STARTS = 32, 6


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
    users = checked_users(config, users)
    packed = pack_scatterers(config, scatterers)
    waveguides, limits = search_room(config, fixed_waveguides)
    play = max(0.1 * config.height / config.antennas_per_waveguide, 2 * config.wavelength)
    spacing = start_spacing(config, play) if needs_more_room(config) else 0.0
    stages = [
        stage(
            x_points=511,
            x_window=window,
            y_points=63,
            y_window=window / 3,
            keep=True,
            recentre=sweep == 0,
            spacing=spacing,
        )
        for sweep, window in enumerate(np.geomspace(0.3, 0.1, _SWEEPS) * config.height)
    ]
    found = [
        ascend(config, two_scale_stages(config), users, packed, random_start(config, waveguides), limits)
    ]
    if needs_any_link(config):
        found += _from_many_starts(config, users, packed, waveguides, limits, np.concatenate(stages))
    else:
        spots = plan(config, users[None], waveguides[None], limits[None]).spots[0]
        start = _spaced(config, at_spots(config, spots), limits)
        found.insert(0, ascend(config, np.concatenate(stages), users, packed, start, limits))
    return max(found, key=lambda placement: evaluate(config, placement, users, packed))


def _spaced(config: Config, layout: Placement, limits: Array) -> Placement:
    order = layout.waveguides.argsort(kind="stable")
    spread = nearest_feasible(config, layout.waveguides[order], layout.antennas).waveguides
    return Placement(np.clip(spread, *limits.T), layout.antennas[order])


def _from_many_starts(
    config: Config, users: Array, packed: Array, waveguides: Array, limits: Array, fine: Array
) -> list[Placement]:
    """Boxes, slots and a pitch make many local optima, so estimate and ascent get several tries."""
    rng = np.random.default_rng(0)
    starts = np.vstack(
        [waveguides, rng.uniform(limits[:, LOW], limits[:, HIGH], (_LAYOUTS - 1, len(waveguides)))]
    )
    layouts = best_layouts(
        config, np.tile(users, (_LAYOUTS, 1, 1)), starts, np.tile(limits, (_LAYOUTS, 1, 1))
    )
    begun = [
        Placement(layouts.waveguides[i], layouts.antennas[i]) for i in layouts.values.argsort()[-_STARTS:]
    ]
    begun += [random_start(config, start, seed) for seed, start in enumerate(starts[:_STARTS])]
    wide = stage(x_points=255, y_points=255, keep=True, sweeps=4, tolerance=1e-4)
    rough = [
        ascend(config, np.concatenate([fine[:2], wide]), users, packed, _spaced(config, one, limits), limits)
        for one in begun
    ]
    rough.sort(key=lambda placement: -evaluate(config, placement, users, packed))
    return [rough[0], *(ascend(config, fine, users, packed, one, limits) for one in rough[:2])]
