"""The fast antenna search.

It starts each waveguide's antennas where the phase-free estimate is best, then tunes the phases.
"""

import math
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, X, scratch_array
from pass_gym._base.checks import InputError, integer, real
from pass_gym._base.compiled import inner
from pass_gym._base.numbers import as_variable, clip, sort
from pass_gym._physics.motors import POOL, project_antennas
from pass_gym._physics.placement import empty_pools
from pass_gym._physics.scatterers import SCATTERER_FIELDS
from pass_gym._search.ascent import Problem, Workspace, climb, stage, workspace
from pass_gym._search.layouts import arrange
from pass_gym._search.limits import PAPERS_COUNT, needs_more_room, start_spacing
from pass_gym._search.ranking import AnyLinkScratch, any_link_scratch, needs_any_link
from pass_gym._search.spots import best_spots
from pass_gym._settings.config import Config, antenna_gap, scatterer_count
from pass_gym._settings.params import Params
from pass_gym._settings.spans import packed_span, span_in_phase

DEFAULT_EFFORT = 2
"""This is the search effort of the AutoAntenna env."""
SEARCH_EFFORT = 8
"""This is the search effort of our policies and of comparisons.

It takes about as much time as `sparse-fpw` does.
"""
MAX_EFFORT = 64
_START_SWEEPS = 2


def checked_effort(effort: object) -> int:
    return integer("search_effort", effort, 1, MAX_EFFORT)


def stages_for(config: Config, effort: int, span: float) -> Array:
    """Effort e is e + 1 sweeps of 32·e candidates.

    Each sweep has a window of another width, and so fresh candidates. The windows are metres long because
    the phases of users who stand together drift apart only that slowly; they scale with the height, as the
    path loss does. With a location error they narrow, until the error can no longer put a waveguide's
    antennas out of phase. Boxes, slots and a pitch make far places worth a look, so they get one more
    sweep, over the whole length. Antennas that would crowd one window start apart, and divide it up.

    With a `span`, each row keeps to so many metres, and a short one is the only window.
    """
    widest = 0.35 * config.height
    if span <= widest:
        sweeps = [stage(x_points=32 * effort - 1 - sweep % 4, keep=True) for sweep in range(effort + 1)]
        return np.concatenate(sweeps)
    widest = min(widest, span_in_phase(config, config.location_error))
    count = config.antennas_per_waveguide
    gap = antenna_gap(config)
    spacing = 0.0
    if (
        span >= config.size_x
        and needs_more_room(config)
        and (count > PAPERS_COUNT or count * gap > widest / 8)
    ):
        play = max(0.75 * widest / count, config.wavelength / (4 if config.location_error else 1))
        widest = max(3 * play, 2 * config.wavelength)
        spacing = start_spacing(config, play)
    else:
        widest = max(widest, count * (gap + config.wavelength / 2))
    widest = min(widest, 0.99 * config.size_x)
    windows = np.geomspace(widest, 0.7 * widest, effort + 1)
    stages = [
        stage(x_points=32 * effort - 1, x_window=window, keep=True, recentre=sweep == 0)
        for sweep, window in enumerate(windows)
    ]
    if needs_any_link(config) and not config.location_error:
        stages.insert(1, stage(x_points=32 * effort - 1, keep=True))
        stages[2]["recentre"] = True
    result = np.concatenate(stages)
    if spacing:  # later stages leave the phases that the first has found
        result["spacing"] = gap
        result["spacing"][0] = spacing
    return result


class AntennaScratch(NamedTuple):
    """One thread's antenna search. The caller fills the first four arrays."""

    users: Array
    """They have the shape (1, K, 2), for one channel realisation, as do `scatterers` and `antennas`."""
    scatterers: Array
    waveguides: Array
    antennas: Array
    stages: Array
    y_limits: Array
    x_limits: Array
    spots: Array
    gains: Array
    pools: Array
    space: Workspace


def any_link_scratch_at(config: Config, effort: int) -> AnyLinkScratch:
    """Make the working memory for a search at that effort."""
    return any_link_scratch(config, 32 * effort)


def checked_span(config: Config, span: object) -> float | None:
    if span is None:
        return None
    metres = math.inf if span == math.inf else real("span", span, 0, 1e9)
    packed = packed_span(config)
    if metres < packed * (1 - 1e-9):
        raise InputError(
            f"span={metres:g} m cannot hold {config.antennas_per_waveguide} antennas at their least gap. "
            f"Give at least {packed:g}."
        )
    return metres


def antenna_scratch(config: Config, effort: int, span: float) -> AntennaScratch:
    count, users = config.num_waveguides, config.num_users
    stages = stages_for(config, effort, span)
    antennas = (1, count, config.antennas_per_waveguide)
    scatterers = (1, users, scatterer_count(config), SCATTERER_FIELDS)
    return AntennaScratch(
        users=scratch_array((1, users, 2)),
        scatterers=scratch_array(scatterers),
        waveguides=scratch_array((count,)),
        antennas=scratch_array(antennas),
        stages=stages,
        y_limits=scratch_array((count, 2)),
        x_limits=scratch_array((*antennas[1:], 2)),
        spots=scratch_array((count, 2)),
        gains=scratch_array((users,)),
        pools=scratch_array(empty_pools(config).shape, POOL),
        space=workspace(antennas, scatterers, int(stages["x_points"].max())),
    )


@inner
def _keep_to_span(p: Params, centre: float, antennas: Array, limits: Array) -> None:
    """Narrow one row's `limits` to a span round the centre, as far as its motors reach, and put it there."""
    span = np.floor(p.span / p.pitch + 1e-9) * p.pitch if p.pitch else p.span
    low = clip(centre - span / 2, 0.0, p.last_x - span)
    low = np.floor(low / p.pitch + 0.5) * p.pitch if p.pitch else low
    for a in range(len(antennas)):
        reach_low, reach_high = limits[a, LOW], limits[a, HIGH]
        limits[a, LOW] = clip(low, reach_low, reach_high)
        limits[a, HIGH] = clip(low + span, reach_low, reach_high)
        offset = (a - (len(antennas) - 1) / 2) * p.antenna_gap
        margin = (len(antennas) - 1) / 2 * p.antenna_gap
        place = clip(centre, low + margin, low + span - margin) + offset
        antennas[a] = clip(place, limits[a, LOW], limits[a, HIGH])


@inner
def search_antennas(p: Params, reach: float, s: AntennaScratch, link: AnyLinkScratch | None) -> None:
    """Move each of `s.antennas` by at most `reach`, to a feasible place that serves `s.users` well."""
    antennas = s.antennas[0]
    limits = s.x_limits
    for n in range(len(antennas)):
        s.y_limits[n, LOW] = s.y_limits[n, HIGH] = s.waveguides[n]
        for a in range(antennas.shape[1]):
            x = np.floor(antennas[n, a] / p.pitch + 0.5) * p.pitch if p.pitch else antennas[n, a]
            limits[n, a, LOW] = clip(x - reach, 0.0, p.last_x)
            limits[n, a, HIGH] = clip(x + reach, 0.0, p.last_x)
    if link is None:
        best_spots(p, s.users[0], s.waveguides, s.y_limits, s.spots, s.gains)
    else:
        arrange(p, s.users[0], s.waveguides, antennas, s.y_limits, as_variable(_START_SWEEPS), link)
    for n in range(len(antennas)):
        sort(antennas[n])
        if p.span < p.last_x:
            centre = s.spots[n, X] if link is None else antennas[n, antennas.shape[1] // 2]
            _keep_to_span(p, centre, antennas[n], limits[n])
            continue
        for a in range(antennas.shape[1]):
            antennas[n, a] = clip(
                s.spots[n, X] if link is None else antennas[n, a], limits[n, a, LOW], limits[n, a, HIGH]
            )
    climb(
        p,
        s.stages,
        Problem(s.users, s.scatterers, s.waveguides, s.antennas, s.y_limits, limits),
        s.space,
        link,
    )
    for n in range(len(antennas)):
        sort(antennas[n])
        project_antennas(p, antennas[n], s.pools)
