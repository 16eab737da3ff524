"""The paper's Algorithms 1 and 2."""

import functools
import warnings

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, integer, real
from pass_gym._physics.placement import (
    Placement,
    checked_users,
    checked_waveguides,
    initial_waveguides,
    packed_waveguides,
)
from pass_gym._physics.scatterers import SCATTERER_FIELDS, Scatterers, pack_scatterers
from pass_gym._search.ascent import ascend, stage
from pass_gym._search.limits import needs_more_room, pinned, start_spacing, waveguide_limits
from pass_gym._search.spots import at_spots, plan
from pass_gym._settings.config import Config, antenna_gap, movable_mask, scatterer_count
from pass_gym._settings.params import params
from pass_gym._users.mobility import draw_channels

_MAX_SWEEPS = 200  # the ascent ends by itself long before
_MAX_POINTS = 1_000_000


def _points(name: str, value: int) -> int:
    return integer(name, value, 2, _MAX_POINTS)


def printed_window(config: Config) -> float:
    """The paper's Δ, which it chose for four antennas at half a wavelength."""
    return 10 * config.wavelength


def _antenna_window(config: Config, name: str, value: float | None) -> tuple[float, float]:
    """A stage's `x_window` and `spacing`. A window that is given does not grow."""
    if value is None:
        play = config.wavelength * (0.25 if config.location_error else 2.5)  # a short row forgives errors
        return printed_window(config), start_spacing(config, play) if needs_more_room(config) else 0.0
    window = real(name, value, 1e-9, 1e5)
    count = config.antennas_per_waveguide
    gap = antenna_gap(config)
    if window < 2 * (count - 1) * gap and not config.antenna_pitch:
        warnings.warn(
            f"The paper's search has a window of {window:g} m, which is too short to be sure of holding "
            f"{count} antennas {gap:g} m apart, so its rates may be far too low. The policies, and the "
            f"searches with {name}=None, let the window grow; `reproduce` keeps it as printed.",
            stacklevel=4,
        )
    return window, 0.0


def require_one_user(config: Config) -> None:
    if config.num_users != 1:
        raise InputError(
            f"The single-user search (Algorithm 1) serves one user, but num_users={config.num_users}. "
            "Set num_users=1, or use the two-scale search."
        )


@functools.lru_cache(maxsize=32, typed=True)
def single_user_stages(
    config: Config, points: int = 1000, window: float | None = None, tolerance: float = 1e-5
) -> Array:
    window, spacing = _antenna_window(config, "window", window)
    return stage(
        x_points=_points("points", points),
        x_window=window,
        spacing=spacing,
        tolerance=real("tolerance", tolerance, 0, 1e3),
        sweeps=_MAX_SWEEPS,
    )


def above_user(config: Config, users: Array, waveguides: Array) -> Placement:
    """Algorithm 1's start: antennas at the user's x, or nearer the feed if the waveguides are lossy."""
    if config.attenuation_db_per_m:
        return at_spots(config, plan(config, users[None], waveguides[None]).spots[0])
    shape = (config.num_waveguides, config.antennas_per_waveguide)
    return Placement(waveguides, np.full(shape, min(max(users[0, 0], 0), config.size_x)))


def round_user(config: Config, users: Array, waveguides: Array) -> Array:
    """Algorithm 1's waveguides: packed round the user, as far as fixed ones among `waveguides` allow."""
    movable = movable_mask(config)
    if np.count_nonzero(movable) == len(movable):
        return packed_waveguides(config, users[0, 1])
    limits = waveguide_limits(config, waveguides)
    result = waveguides.copy()
    runs = np.cumsum(~movable)
    for run in np.unique(runs[movable]):
        members = np.flatnonzero(movable & (runs == run))
        steps = np.arange(len(members)) * config.min_waveguide_gap
        low, high = limits[members[0]]
        result[members] = max(min(users[0, 1] - steps[-1] / 2, high - steps[-1]), low) + steps
    return result


def single_user_search(
    config: Config,
    users: ArrayLike,
    *,
    fixed_waveguides: ArrayLike | None = None,
    scatterers: Scatterers | None = None,
    points: int = 1000,
    window: float | None = None,
    tolerance: float = 1e-5,
) -> Placement:
    """Algorithm 1: waveguides packed round the one user, then antennas aligned in phase one by one.

    Args:
        users: Shape (1, 2).
        fixed_waveguides: Their y; only the antennas are searched.
        scatterers: The block's multipath. Without it the search sees the line of sight.
        points: Q, the candidates for each antenna.
        window: Δ in metres. By default 10 wavelengths, which grow if the antennas need more room.
        tolerance: ε: stop when a sweep gains less than this many bit/s/Hz.
    """
    require_one_user(config)
    users = checked_users(config, users)
    stages = single_user_stages(config, points, window, tolerance)
    waveguides, _ = search_room(config, fixed_waveguides)
    if fixed_waveguides is None:
        waveguides = round_user(config, users, waveguides)
    start = above_user(config, users, waveguides)
    return ascend(config, stages, users, pack_scatterers(config, scatterers), start, pinned(waveguides))


@functools.lru_cache(maxsize=32, typed=True)
def two_scale_stages(
    config: Config,
    coarse_points: int = 100,
    fine_points: int = 100,
    waveguide_window: float = 10.0,
    antenna_window: float | None = None,
    tolerance: float = 1e-5,
) -> Array:
    coarse = _points("coarse_points", coarse_points)
    fine = _points("fine_points", fine_points)
    tolerance = real("tolerance", tolerance, 0, 1e3)
    window, spacing = _antenna_window(config, "antenna_window", antenna_window)
    large = stage(
        x_points=coarse,
        y_points=coarse,
        spaced=False,
        spacing=spacing,
        tolerance=tolerance,
        sweeps=_MAX_SWEEPS,
    )
    small = stage(
        x_points=fine,
        y_points=fine,
        x_window=window,
        spacing=spacing,
        y_window=real("waveguide_window", waveguide_window, 1e-9, 1e5),
        tolerance=tolerance,
        sweeps=_MAX_SWEEPS,
    )
    return np.concatenate([large, small])


@functools.lru_cache(maxsize=8)
def _random_antennas(config: Config, seed: int) -> Array:
    shape = (config.num_waveguides, config.antennas_per_waveguide)
    return np.random.default_rng(seed).uniform(0, config.size_x, shape)


def random_start(config: Config, waveguides: Array, seed: int = 0) -> Placement:
    """Algorithm 2's start, which the paper leaves open: antennas uniform along the waveguides."""
    return Placement(waveguides, _random_antennas(config, seed))


def place_antennas(
    config: Config,
    users: Array,
    scatterers: Array,
    waveguides: Array,
    limits: Array | None = None,
    window: float | None = None,
) -> Placement:
    """The antennas of a fixed-waveguide scheme: by Algorithm 1 for one user, else by Algorithm 2."""
    if config.num_users == 1:
        stages = single_user_stages(config, window=window)
        start = above_user(config, users, waveguides)
    else:
        stages = two_scale_stages(config, antenna_window=window)
        start = random_start(config, waveguides)
    return ascend(config, stages, users, scatterers, start, pinned(waveguides), limits)


@functools.lru_cache(maxsize=32)
def _initial_room(config: Config) -> tuple[Array, Array]:
    waveguides = initial_waveguides(config)
    return waveguides, waveguide_limits(config, waveguides)


def search_room(config: Config, fixed_waveguides: ArrayLike | None) -> tuple[Array, Array]:
    """The waveguides that a static search starts from, and their limits. Both may be shared."""
    if fixed_waveguides is None:
        return _initial_room(config)
    waveguides = checked_waveguides(config, "fixed_waveguides", fixed_waveguides)
    return waveguides, pinned(waveguides)


def two_scale_search(
    config: Config,
    users: ArrayLike,
    *,
    fixed_waveguides: ArrayLike | None = None,
    scatterers: Scatterers | None = None,
    coarse_points: int = 100,
    fine_points: int = 100,
    waveguide_window: float = 10.0,
    antenna_window: float | None = None,
    tolerance: float = 1e-5,
    seed: int = 0,
) -> Placement:
    """Algorithm 2: a coarse search over the whole region, then a fine one that keeps the spacing.

    It starts from the config's initial layout, and moves only the config's movable waveguides.

    Args:
        users: Shape (K, 2).
        fixed_waveguides: Their y; only the antennas are searched.
        scatterers: The block's multipath. Without it the search sees the line of sight.
        coarse_points: Qᴸ, the candidates for each position in the coarse stage.
        fine_points: Qˢ, the same in the fine stage.
        waveguide_window: Δy in metres.
        antenna_window: Δx in metres. By default 10 wavelengths, which grow if the antennas need more room.
        tolerance: ε: a stage stops when a sweep gains less than this many bit/s/Hz.
        seed: Of the random antenna positions that it starts from.
    """
    users = checked_users(config, users)
    packed = pack_scatterers(config, scatterers)
    stages = two_scale_stages(config, coarse_points, fine_points, waveguide_window, antenna_window, tolerance)
    waveguides, limits = search_room(config, fixed_waveguides)
    start = random_start(config, waveguides, integer("seed", seed, 0))
    return ascend(config, stages, users, packed, start, limits)


# The slow half of the two-timescale scheme: waveguides from statistical CSI.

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
