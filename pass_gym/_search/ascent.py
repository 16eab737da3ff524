"""Coordinate ascent on the objective: one waveguide or antenna at a time, over a grid of positions.

The paper's searches and our antenna search are lists of stages for `ascend`. With T > 1 channel
realisations, the waveguides maximise the mean rate and each realisation has antennas of its own.
"""

import math
import threading
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import HIGH, IMAG, LOW, REAL, Array, Struct, owned, scratch_array
from pass_gym._base.compiled import direct, inline, inner, kernel_of
from pass_gym._base.lanes import WIDTH, Lanes, padded
from pass_gym._base.numbers import as_variable, clip, sort
from pass_gym._physics.channel import PATH, radiated_share, response, trace_paths
from pass_gym._physics.motors import POOL, project, project_antennas
from pass_gym._physics.placement import Placement, nearest_feasible
from pass_gym._physics.zero_forcing import rate_for_cost
from pass_gym._search import ranking
from pass_gym._search.limits import whole_length
from pass_gym._search.ranking import (
    AnyLinkScratch,
    any_link_scratch,
    needs_any_link,
    prepare_slots,
    present_value,
    value_candidates,
)
from pass_gym._settings.config import Config
from pass_gym._settings.params import EQUAL_SINR, Params, search_params

STAGE = np.dtype(
    [(name, "i8") for name in ("y_points", "x_points", "sweeps", "spaced", "keep", "recentre")]
    + [(name, "f8") for name in ("y_window", "x_window", "tolerance", "spacing")]
)
"""`stages.stage` explains the fields."""


class Grid(NamedTuple):
    first: float
    step: float
    limit: float
    """Positions beyond it are cut off."""
    points: int


class Problem(NamedTuple):
    """What `climb` improves in place. Each position stays between its two limits."""

    users: Array
    """They have the shape (T, K, 2). `scatterers` and `antennas` have that first axis too."""
    scatterers: Array
    waveguides: Array
    antennas: Array
    y_limits: Array
    x_limits: Array


class Workspace(NamedTuple):
    paths: Array
    y_centres: Array
    x_centres: Array
    elements: Array
    """Entry [t, n, l, k] is one antenna's gain to one user. Entry l = L is the waveguide's sum, its column.
    """
    grams: Array
    inverse: Array
    forms: Array
    base: Array
    candidates: Array
    column: Array
    scores: Array
    one_draw: Array
    """The scores in one of several realisations."""
    row: Array
    pools: Array


def workspace(antennas: tuple[int, ...], scatterers: tuple[int, ...], points: int) -> Workspace:
    """Make the working memory for antennas of shape (T, N, L), scatterers of shape (T, K, S, ...) and grids
    of up to `points`.
    """
    draws, count, per_waveguide = antennas
    users = scatterers[1]
    width = padded(points + 1) + WIDTH
    return Workspace(
        paths=scratch_array((draws, users, 1 + scatterers[2]), PATH),
        y_centres=scratch_array((count,)),
        x_centres=scratch_array(antennas),
        elements=scratch_array((draws, count, per_waveguide + 1, users), complex),
        grams=scratch_array((draws, users, users), complex),
        inverse=scratch_array((users + 1, users), complex),
        forms=scratch_array((users, users), ranking.FORM),
        base=scratch_array((users,), complex),
        candidates=scratch_array((2, users, max(width, padded(per_waveguide))), np.float32),
        column=scratch_array((users, 2, WIDTH), np.float32),
        scores=scratch_array((width,), np.float32),
        one_draw=scratch_array((width,), np.float32),
        row=scratch_array((padded(per_waveguide),)),
        pools=scratch_array((per_waveguide,), POOL),
    )


@inline
def _respond(
    p: Params, paths: Array, x: Lanes, y: Lanes, out: Array, q: int, add: bool, link: AnyLinkScratch | None
) -> None:
    share = radiated_share(p, x, out)
    for k in range(len(paths)):
        real, imag = response(p, paths, k, x, y, p.guided_turns_per_m, share, link)
        if add:
            real = real + lanes.load(out, (REAL, k, q))
            imag = imag + lanes.load(out, (IMAG, k, q))
        lanes.store(out, (REAL, k, q), real)
        lanes.store(out, (IMAG, k, q), imag)


@inner
def _measure(
    p: Params, w: Workspace, t: int, n: int, y: float, antennas: Array, link: AnyLinkScratch | None
) -> None:
    """Compute waveguide n's elements and column, and add it to the Gram matrix."""
    count = len(antennas)
    elements = w.elements[t, n]
    for a in range(count):
        w.row[a] = antennas[a]
    for a in range(0, count, WIDTH):
        _respond(p, w.paths[t], lanes.load(w.row, (a,)), lanes.cast(y, w.row), w.candidates, a, False, link)
    for k in range(elements.shape[1]):
        elements[count, k] = 0j
        for a in range(count):
            elements[a, k] = complex(float(w.candidates[REAL, k, a]), float(w.candidates[IMAG, k, a]))
            elements[count, k] += elements[a, k]
    ranking.add_column(w.grams[t], elements[count], 1.0)


@inner
def _grid(limits: Array, centre: float, points: int, window: float) -> Grid:
    low, high = limits[LOW], limits[HIGH]
    first = low if window >= high - low else max(clip(centre, low, high) - window / 2, low)
    step = max(min(window, high - low) / (points - 1), 1e-300)
    return Grid(first, step, high, int(min(np.ceil((high - first) / step) + 1, points)))


@inner
def _on_pitch(grid: Grid, pitch: float) -> Grid:
    """Return a grid of at most as many points over the same span, all at multiples of the pitch."""
    last = min(grid.first + (grid.points - 1) * grid.step, grid.limit)
    low = np.ceil(grid.first / pitch - 1e-3)
    high = np.floor(last / pitch + 1e-3)
    stride = max(np.ceil(grid.step / pitch - 1e-9), 1.0)
    points = int(clip(np.ceil((high - low) / stride) + 1, 1.0, float(grid.points)))
    return Grid(low * pitch, stride * pitch, max(high, low) * pitch, points)


@inline
def _ranks_by_cost(p: Params) -> bool:
    """In one slot with max-min power, any objective grows as the sum of the costs falls."""
    return p.slots == 1 and p.power == EQUAL_SINR


@inline
def _prepare(p: Params, w: Workspace, t: int, link: AnyLinkScratch | None) -> float:
    if link is not None and not _ranks_by_cost(p):
        prepare_slots(p, w.grams[t], w.inverse, w.forms, link)
        return 0.0
    return ranking.prepare(w.grams[t], w.inverse, w.forms, as_variable(0), len(w.base))


@inline
def _score(p: Params, w: Workspace, count: int, scores: Array, link: AnyLinkScratch | None) -> None:
    if link is not None and not _ranks_by_cost(p):
        value_candidates(p, w, count, scores, link)
    else:
        ranking.score(w.forms, w.base, w.candidates, count, w.column, scores, as_variable(0), len(w.base))


@inline
def _positions(grid: Grid, q: int) -> Lanes:
    positions = lanes.count_from(q) * grid.step + grid.first
    return lanes.where_less(positions, grid.limit, positions, grid.limit)


@inner
def _choose(scores: Array, grid: Grid, keep: bool, gap: float, positions: Array, own: int) -> int:
    """Move `positions[own]` to the best candidate at least `gap` from the others, and return its index.

    The candidate after the grid's last is the present position. It counts with `keep`, or if no other does.
    """
    first, step, limit, count = grid
    last = min(first + (count - 1) * step, limit)
    gap = gap * (1 - 1e-9)
    if gap > 0:
        for other in range(len(positions)):
            if other != own:
                offset = positions[other] - first
                start = int(clip(np.floor((offset - gap) / step) + 1, 0.0, float(count)))
                blocked = scores[start : int(clip(np.ceil((offset + gap) / step), 0.0, float(count)))]
                for q in range(len(blocked)):
                    blocked[q] = 0.0
                if abs(positions[other] - last) < gap:
                    scores[count - 1] = 0.0
                keep &= abs(positions[other] - positions[own]) >= gap
    q = ranking.best(scores, count + keep)
    if q < 0 or q == count:
        return count
    positions[own] = min(first + q * step, limit)
    return q


@inner
def _move_waveguide(
    p: Params, w: Workspace, stage: Struct, n: int, problem: Problem, link: AnyLinkScratch | None
) -> None:
    waveguides, antennas = problem.waveguides, problem.antennas
    grid = _grid(problem.y_limits[n], w.y_centres[n], stage.y_points, stage.y_window)
    draws = len(antennas)
    count = grid.points
    scores = w.scores
    for t in range(draws):
        column = w.elements[t, n, antennas.shape[2]]
        for q in range(0, count, WIDTH):
            for a in range(antennas.shape[2]):
                x = lanes.cast(antennas[t, n, a], antennas)
                _respond(p, w.paths[t], x, _positions(grid, q), w.candidates, q, a > 0, link)
        for k in range(len(column)):
            w.base[k] = 0j
            w.candidates[REAL, k, count] = column[k].real
            w.candidates[IMAG, k, count] = column[k].imag
        ranking.add_column(w.grams[t], column, -1.0)
        trace = _prepare(p, w, t, link)
        _score(p, w, count + 1, w.one_draw if draws > 1 else scores, link)
        if draws > 1:
            for q in range(0, count + 1, WIDTH):
                rates = lanes.load(w.one_draw, (q,))
                if link is None or _ranks_by_cost(p):
                    rates = lanes.log(rates * (p.snr_at_one_metre / trace) + 1.0)
                lanes.store(scores, (q,), rates + lanes.load(scores, (q,)) if t else rates)
    before = waveguides[n]
    _choose(scores, grid, stage.keep != 0, p.waveguide_gap * stage.spaced, waveguides, n)
    for t in range(draws):
        if waveguides[n] == before:
            ranking.add_column(w.grams[t], w.elements[t, n, antennas.shape[2]], 1.0)
        else:
            _measure(p, w, t, n, waveguides[n], antennas[t, n], link)


@inner
def _spread(
    p: Params, w: Workspace, spacing: float, t: int, n: int, problem: Problem, link: AnyLinkScratch | None
) -> None:
    """Push waveguide n's antennas `spacing` apart, as far as their limits allow, and their windows with them.

    The limits ascend by the least gap too, so the result is feasible, and every later move keeps it so.
    """
    antennas = problem.antennas[t, n]
    limits = problem.x_limits[n]
    sort(antennas)
    project(antennas, spacing, 0.0, p.last_x, w.pools)
    for a in range(len(antennas)):
        antennas[a] = clip(antennas[a], limits[a, LOW], limits[a, HIGH])
    project_antennas(p, antennas, w.pools)
    for a in range(len(antennas)):
        w.x_centres[t, n, a] = antennas[a]
    ranking.add_column(w.grams[t], w.elements[t, n, len(antennas)], -1.0)
    _measure(p, w, t, n, problem.waveguides[n], antennas, link)


@inner
def _move_antennas(
    p: Params, w: Workspace, stage: Struct, t: int, n: int, problem: Problem, link: AnyLinkScratch | None
) -> None:
    y = problem.waveguides[n]
    antennas = problem.antennas[t, n]
    limits = problem.x_limits[n]
    elements = w.elements[t, n]
    candidates = w.candidates
    scores = w.scores
    base = w.base
    column = elements[len(antennas)]
    computed = Grid(0.0, 0.0, 0.0, 0)
    ranking.add_column(w.grams[t], column, -1.0)
    _prepare(p, w, t, link)
    window = max(stage.x_window, 0.0 if stage.spacing else p.least_window, (stage.x_points - 1) * p.pitch)
    gap = p.antenna_gap if stage.spaced or (p.pitch and not stage.spacing) else 0.0
    for a in range(len(antennas)):
        grid = _grid(limits[a], w.x_centres[t, n, a], stage.x_points, window)
        if link is not None and p.pitch:
            grid = _on_pitch(grid, p.pitch)
        count = grid.points
        if grid != computed:  # antennas that share a window share its responses
            for q in range(0, count, WIDTH):
                _respond(
                    p, w.paths[t], _positions(grid, q), lanes.cast(y, antennas), candidates, q, False, link
                )
            computed = grid
        for k in range(len(column)):
            base[k] = column[k] - elements[a, k]
            candidates[REAL, k, count] = elements[a, k].real
            candidates[IMAG, k, count] = elements[a, k].imag
        _score(p, w, count + stage.keep, scores, link)
        q = _choose(scores, grid, stage.keep != 0, gap, antennas, a)
        for k in range(len(column)):
            elements[a, k] = complex(float(candidates[REAL, k, q]), float(candidates[IMAG, k, q]))
            column[k] = base[k] + elements[a, k]
    ranking.add_column(w.grams[t], column, 1.0)


@inner
def climb(p: Params, stages: Array, problem: Problem, w: Workspace, link: AnyLinkScratch | None) -> None:
    users, scatterers, waveguides, antennas, y_limits, _ = problem
    draws, count = len(antennas), len(waveguides)
    for i in range(w.grams.size):
        w.grams.flat[i] = 0j
    if p.pitch:
        for i in range(antennas.size):
            antennas.flat[i] = min(np.floor(antennas.flat[i] / p.pitch + 0.5) * p.pitch, p.last_x)
    for t in range(draws):
        trace_paths(p, users[t], scatterers[t], w.paths[t], link)
        for n in range(count):
            _measure(p, w, t, n, waveguides[n], antennas[t, n], link)
    for index in range(len(stages)):
        stage = stages[index]
        before = -math.inf
        if stage.recentre:
            for n in range(count):
                w.y_centres[n] = waveguides[n]
            for i in range(antennas.size):
                w.x_centres.flat[i] = antennas.flat[i]
        for sweep in range(stage.sweeps):
            for n in range(count):
                if stage.y_points and y_limits[n, HIGH] > y_limits[n, LOW]:
                    _move_waveguide(p, w, stage, n, problem, link)
            mean = 0.0
            for t in range(draws):
                for n in range(count):
                    if stage.spacing and stage.spaced and stage.recentre and sweep == 0:
                        _spread(p, w, stage.spacing, t, n, problem, link)
                    _move_antennas(p, w, stage, t, n, problem, link)
                if link is not None and not _ranks_by_cost(p):
                    mean += present_value(p, w.grams[t], w.inverse, link) / draws
                else:
                    cost = ranking.invert(w.grams[t], w.inverse, as_variable(0), len(w.base))
                    mean += rate_for_cost(p, cost) / draws
            if not mean - before >= stage.tolerance:
                break
            before = mean


climb_from_python = direct(kernel_of(climb))


# Describes a search as stages, and runs it. Callers check the input.

_THREAD = threading.local()


def stage(
    *,
    x_points: int,
    x_window: float = math.inf,
    y_points: int = 0,
    y_window: float = math.inf,
    sweeps: int = 1,
    tolerance: float = 0.0,
    spaced: bool = True,
    keep: bool = False,
    recentre: bool = True,
    spacing: float = 0.0,
) -> Array:
    """Describe a stage of up to `sweeps` passes over all waveguides and antennas, until one gains less than
    `tolerance`.

    Each tries `points` positions (0: waveguides stay) in a `window` round where it stood when the last
    stage with `recentre` began. `spaced` skips those too near a neighbour; `keep` adds the present position.
    Antennas that start on one spot share one window, which may not hold them all. With a `spacing`, a stage
    that is `spaced` and has `recentre` first pushes them that far apart, each into a window of its own.
    Without one, antennas on a pitch are always spaced, and their window is widened to hold them all.
    """
    row = (y_points, x_points, sweeps, spaced, keep, recentre, y_window, x_window, tolerance, spacing)
    return np.array([row], STAGE)


def _memory(config: Config, *sizes: Any) -> tuple[Workspace, AnyLinkScratch | None]:
    """Each thread keeps its last: making one is slow beside a short search."""
    if getattr(_THREAD, "key", None) != (config, sizes):
        link = any_link_scratch(config, sizes[-1]) if needs_any_link(config) else None
        _THREAD.memory = workspace(*sizes), link
        _THREAD.key = config, sizes
    return _THREAD.memory


def ascend(
    config: Config,
    stages: Array,
    users: Array,
    scatterers: Array,
    start: Placement,
    y_limits: Array,
    x_limits: Array | None = None,
) -> Placement:
    """Run the stages from `start`, and return a feasible placement.

    `users` (K, 2) and packed `scatterers` may have a first axis of channel realisations. The waveguides
    then serve all of them, and the antennas returned are those of the first.
    """
    if users.ndim == 2:
        users, scatterers = users[None], scatterers[None]
    waveguides = start.waveguides.copy()
    antennas = start.antennas[None].repeat(len(users), axis=0)
    points = max(stages["x_points"].tolist() + stages["y_points"].tolist())
    space, link = _memory(config, antennas.shape, scatterers.shape, points)
    if x_limits is None:
        x_limits = whole_length(config)
    elif config.antenna_speed is not None:
        antennas.clip(x_limits[..., LOW], x_limits[..., HIGH], out=antennas)
    users, scatterers, y_limits, x_limits = owned(users, scatterers, y_limits, x_limits)
    problem = Problem(users, scatterers, waveguides, antennas, y_limits, x_limits)
    climb_from_python(search_params(config), stages.copy(), problem, space, link)
    order = waveguides.argsort(kind="stable")  # also the assignment with the shortest longest move
    free = (y_limits[:, HIGH] > y_limits[:, LOW])[order]
    return nearest_feasible(config, waveguides[order], antennas[0, order], free)
