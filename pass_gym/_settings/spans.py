"""How long our search makes a row of antennas. That length is its *span*.

A long row gives the search more phases to choose from. But an error of the users' positions, or of the
refractive index, turns the phases of a row's two ends against each other, in proportion to its length.
"""

import math

from pass_gym._settings.config import Config, antenna_gap, users_move, walks_on

_MISS = 0.5  # of a block's walk: how far users are taken to be from where the antennas aim
_INDEX_WEIGHT = 2.0  # chosen on tuning episodes of hall, warehouse and paper
_PLAY = 0.3  # wavelengths to spare between two antennas of a short row
_PITCHES = 2  # the same in pitches


def packed_span(config: Config) -> float:
    """Return the length of a row whose antennas stand at their least gap."""
    return (config.antennas_per_waveguide - 1) * antenna_gap(config)


def shortest_span(config: Config) -> float:
    """Return the shortest span, in metres, that `usual_span` gives a row of antennas.

    So short a row still has some room for each antenna to find its phase.
    """
    guided = config.wavelength / config.refractive_index
    step = math.ceil(antenna_gap(config) / guided) * guided + _PLAY * config.wavelength
    if config.antenna_pitch:
        step = max(step, antenna_gap(config) + _PITCHES * config.antenna_pitch)
    return (config.antennas_per_waveguide - 1) * step


def span_in_phase(config: Config, miss: float) -> float:
    """Return the length of a row that stays in phase for a user who is so many metres from its target."""
    return config.height * config.wavelength / (math.pi * miss) if miss else math.inf


def usual_span(config: Config, is_tracked: bool = False) -> float:
    """Return the most metres over which our search spreads a waveguide's antennas, by a formula.

    Each error counts as the miss that turns the phases as much. An `antenna_error` turns those of short and
    long rows alike, and a `location_error` narrows the windows of `stages_for`. If the users are tracked,
    their positions are no longer late.
    """
    speed = max(config.user_speed, 0.0 if isinstance(config.mobility, str) else 1.0) * users_move(config)
    walk = speed * config.block_duration * _MISS * walks_on(config)
    lateness = 0.0 if is_tracked else speed * config.position_delay
    by_index = _INDEX_WEIGHT * config.index_error * config.refractive_index * config.height
    miss = math.hypot(walk + lateness, by_index)
    return max(span_in_phase(config, miss), shortest_span(config))
