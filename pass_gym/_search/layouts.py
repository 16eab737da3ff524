"""The phase-free estimate of the objective on any link, and the layouts that maximise it.

Every user has the gain gₖ = Σₙ aₖₙ² of the line of sight, with each waveguide's antennas in phase. Phases can
make two users' channels orthogonal unless one waveguide outweighs all others in Σₙ aᵢₙ·aⱼₙ, as it does when
the others are in shadow. What it exceeds them by is the least correlation ρ·√(gᵢ·gⱼ), and zero forcing leaves
both users 1 − ρ² of their gain. Power, slots and objective are then the link's own.
"""

import functools
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base import lanes
from pass_gym._base.arrays import HIGH, LOW, Array, X, Y, owned
from pass_gym._base.compiled import direct, inline, inner, kernel, kernel_of
from pass_gym._base.lanes import WIDTH, Lanes, padded
from pass_gym._base.numbers import as_variable, clip, least, most
from pass_gym._physics.channel import sight_amplitude
from pass_gym._physics.motors import project_waveguides
from pass_gym._physics.obstacles import boxes_of
from pass_gym._physics.placement import empty_pools
from pass_gym._physics.zero_forcing import first_seat, seat_of, value_of_costs
from pass_gym._search import ranking
from pass_gym._search.limits import pinned, waveguide_limits
from pass_gym._search.ranking import AnyLinkScratch, any_link_scratch
from pass_gym._search.spots import x_of_nearest
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.params import Params, params, search_params

_FLOOR = 1e-15  # of a gain: keeps a user whom nothing reaches from dividing by zero


@inner
def leave_out(p: Params, link: AnyLinkScratch, n: int) -> None:
    """Sum up all waveguides but n."""
    users = len(link.users)
    amplitudes = link.amplitudes
    for slot in range(p.slots):
        first = first_seat(p, users, slot)
        for i in range(first, first_seat(p, users, slot + 1)):
            for j in range(first, i + 1):
                total = peak = lanes.cast(0.0, amplitudes)
                for m in range(0, amplitudes.shape[1], WIDTH):
                    terms = lanes.load(amplitudes, (i, m)) * lanes.load(amplitudes, (j, m))
                    offset = lanes.cast(lanes.count_from(m - n), amplitudes)
                    terms = lanes.where_less(offset * offset, 0.5, 0.0, terms)
                    total = total + terms
                    peak = most(terms, peak)
                link.sums[i, j] = lanes.total(total)
                link.peaks[i, j] = lanes.largest(peak)


@inner
def shine(p: Params, link: AnyLinkScratch) -> None:
    """The `column` of amplitudes from a waveguide at each of the `trials`."""
    trials = link.trials
    count = len(link.repeats)
    for a in range(1, count):
        apart = lanes.load(trials, (a, 0)) - lanes.load(trials, (a - 1, 0))
        link.repeats[a] = lanes.largest(apart * apart) == 0
    for k in range(len(link.users)):
        y = lanes.load(trials, (count, 0))
        total = amplitude = lanes.cast(0.0, trials)
        for a in range(count):
            if not link.repeats[a]:
                x = lanes.load(trials, (a, 0))
                amplitude = sight_amplitude(p, link.boxes, link.users[k, X], link.users[k, Y], x, y)
            total += amplitude
        lanes.store(link.column, (k, 0), total)


@inner
def estimates(p: Params, link: AnyLinkScratch) -> Lanes:
    """Return the estimates with `column` beside the waveguides that stay."""
    users = len(link.users)
    values = link.values
    for slot in range(p.slots):
        first = first_seat(p, users, slot)
        for i in range(first, first_seat(p, users, slot + 1)):
            own = lanes.load(link.column, (i, 0))
            gain = own * own + (link.sums[i, i] + _FLOOR)
            cost = inverse = 1.0 / gain
            lanes.store(link.gains, (i, 0), inverse)
            for j in range(first, i):
                term = own * lanes.load(link.column, (j, 0))
                excess = most(most(term, link.peaks[i, j]) * 2.0 - term - link.sums[i, j], 0.0)
                loss = 1.0 / most(1.0 - excess * inverse * excess * lanes.load(link.gains, (j, 0)), 1e-6)
                cost *= loss
                lanes.store(values, (j, 0), lanes.load(values, (j, 0)) * loss)
            lanes.store(values, (i, 0), cost)
    return value_of_costs(p, values)


@inline
def stay(link: AnyLinkScratch, y: float, antennas: Array) -> None:
    for a in range(len(antennas)):
        lanes.store(link.trials, (a, 0), antennas[a])
    lanes.store(link.trials, (len(antennas), 0), y)


@inner
def _try(
    p: Params, link: AnyLinkScratch, n: int, waveguides: Array, antennas: Array, limits: Array, present: float
) -> float:
    """Move waveguide n to the best of the `trials` if that beats `present`, and reset them to it."""
    count = antennas.shape[1]
    for a in range(count + 1):
        low, high = (limits[n, LOW], limits[n, HIGH]) if a == count else (0.0, p.last_x)
        lanes.store(link.trials, (a, 0), least(most(lanes.load(link.trials, (a, 0)), low), high))
    shine(p, link)
    lanes.store(link.slot_scores, (0, 0), estimates(p, link))
    q = ranking.best(link.slot_scores[0], as_variable(WIDTH))
    if q >= 0 and link.slot_scores[0, q] > present * (1 + 1e-5):
        present = link.slot_scores[0, q]
        waveguides[n] = clip(link.trials[count, q], limits[n, LOW], limits[n, HIGH])
        for a in range(count):
            antennas[n, a] = link.trials[a, q]
        for k in range(len(link.users)):
            link.amplitudes[k, n] = link.column[k, q]
    stay(link, waveguides[n], antennas[n])
    return present


@inner
def _improve(
    p: Params,
    link: AnyLinkScratch,
    n: int,
    waveguides: Array,
    antennas: Array,
    limits: Array,
    span: float,
    value: float,
) -> float:
    """Try waveguide n over each user, along its length, across its limits, and `span` metres round."""
    users = link.users
    count = antennas.shape[1]
    trials = link.trials
    low, high = limits[n, LOW], limits[n, HIGH]
    ramp = lanes.cast(lanes.count_from(0), trials) * (1 / (WIDTH - 1))
    is_crowded = p.slots > 1 or 2 * len(users) > len(waveguides)
    may_split = count > 1 and is_crowded and p.span > p.height
    lone_antennas = count if may_split else 0
    leave_out(p, link, n)
    stay(link, waveguides[n], antennas[n])
    for first in range(0, len(users), WIDTH):
        for q in range(min(WIDTH, len(users) - first)):
            for a in range(count + 1):
                trials[a, q] = users[first + q, Y if a == count else X]
        value = _try(p, link, n, waveguides, antennas, limits, value)
        for a in range(lone_antennas):
            for q in range(min(WIDTH, len(users) - first)):  # a waveguide may serve several places
                trials[a, q] = users[first + q, X]
            value = _try(p, link, n, waveguides, antennas, limits, value)
    if len(link.boxes) or p.decay_per_m:
        for a in range(count):
            lanes.store(trials, (a, 0), ramp * p.last_x)
        value = _try(p, link, n, waveguides, antennas, limits, value)
    if high > low:
        for is_fine in range(2):
            places = (ramp - 0.5) * span + waveguides[n] if is_fine else ramp * (high - low) + low
            lanes.store(trials, (count, 0), places)
            value = _try(p, link, n, waveguides, antennas, limits, value)
    for a in range(count):
        lanes.store(trials, (a, 0), (ramp - 0.5) * (2 * span) + antennas[n, a])
    return _try(p, link, n, waveguides, antennas, limits, value)


@inner
def arrange(
    p: Params,
    users: Array,
    waveguides: Array,
    antennas: Array,
    limits: Array,
    sweeps: int,
    link: AnyLinkScratch,
) -> float:
    """Move `waveguides` inside their `limits`, place the `antennas` afresh, and return the estimate.

    Spacing and order are ignored.
    """
    for k in range(len(users)):
        seat = seat_of(p, len(users), k)
        link.users[seat, X], link.users[seat, Y] = users[k, X], users[k, Y]
    for n in range(len(waveguides)):
        x = clip(x_of_nearest(users, waveguides[n]), 0.0, p.last_x)
        for a in range(antennas.shape[1]):
            antennas[n, a] = x
        stay(link, waveguides[n], antennas[n])
        shine(p, link)
        for k in range(len(users)):
            link.amplitudes[k, n] = link.column[k, 0]
    leave_out(p, link, len(waveguides) - 1)
    value = float(lanes.largest(estimates(p, link)))
    for sweep in range(sweeps):
        before = value
        for n in range(len(waveguides)):
            value = _improve(p, link, n, waveguides, antennas, limits, p.height / (1 + sweep), value)
        if value <= before * (1 + 1e-4):
            break
    return value


# The phase-free estimate for batches of worlds: what planners and wrappers ask of it.

THERE = 1e-6
"""A waveguide that is within this share of the room's width has arrived, as far as float32 shows."""


class Layouts(NamedTuple):
    waveguides: Array
    antennas: Array
    values: Array
    """The estimate of the objective."""


@direct
@kernel
def _arrange_all(
    p: Params, users: Array, limits: Array, sweeps: int, link: AnyLinkScratch, out: Layouts
) -> None:
    for w in range(len(users)):
        out.values[w] = arrange(p, users[w], out.waveguides[w], out.antennas[w], limits[w], sweeps, link)


@functools.lru_cache(maxsize=16)
def _memory(config: Config, thread: int) -> AnyLinkScratch:
    return any_link_scratch(config)


def best_layouts(
    config: Config, users: Array, waveguides: Array, limits: Array | None = None, sweeps: int = 4
) -> Layouts:
    """Find the best layouts for users (W, K, 2), from waveguides (W, N) that stay without `limits`.

    It ignores spacing.
    """
    limits = pinned(waveguides) if limits is None else limits
    users, waveguides, limits = owned(users, waveguides, limits)
    antennas = np.empty((*waveguides.shape, config.antennas_per_waveguide))
    out = Layouts(waveguides, antennas, np.empty(len(users)))
    _arrange_all(search_params(config), users, limits, sweeps, _memory(config, threading.get_ident()), out)
    return out


@kernel
def _space_all(p: Params, movable: Array, waveguides: Array, pools: Array) -> None:
    for w in range(len(waveguides)):
        project_waveguides(p, movable, waveguides[w], pools)


def in_order(config: Config, waveguides: Array) -> Array:
    """The nearest feasible waveguides, (W, N). Sorting never lengthens the longest move to them."""
    (result,) = owned(np.sort(waveguides, axis=1))
    _space_all(params(config), movable_mask(config), result, empty_pools(config))
    return result


def nearest_reachable(config: Config, here: Array, goals: Array) -> Array:
    """The feasible layouts nearest to `goals`, (W, N), that move no fixed waveguide and pass none."""
    limits = waveguide_limits(config, here)
    layouts = in_order(config, np.clip(goals, limits[..., LOW], limits[..., HIGH]))
    return np.where(np.abs(layouts - here) > THERE * config.size_y, layouts, here)


def best_within(config: Config, users: Array, waveguides: Array, reach: float | Array) -> Array:
    """The feasible waveguides with the best estimate, none further than `reach` from where it is."""
    limits = waveguide_limits(config, waveguides, reach)
    return in_order(config, best_layouts(config, users, waveguides, limits).waveguides)


def best_within_each(config: Config, users: Array, here: Array, reaches: Array) -> Array:
    """A planner's candidates, (W, C, N): `best_within` for each of C reaches."""
    count = len(reaches)
    limits = np.tile(reaches, len(here))[:, None]
    layouts = best_within(config, users.repeat(count, axis=0), here.repeat(count, axis=0), limits)
    return layouts.reshape(len(here), count, here.shape[1])


def toward_each(goals: Array, here: Array, reaches: Array) -> Array:
    """More candidates, (W, C, N): as far toward the goals as each of C reaches allows."""
    start = here[:, None]
    return np.clip(goals[:, None], start - reaches[:, None], start + reaches[:, None])


@inner
def path_amplitudes(p: Params, boxes: Array, users: Array, waveguides: Array, out: Array) -> None:
    for w in range(len(users)):
        for k in range(users.shape[1]):
            x = lanes.cast(clip(users[w, k, X], 0.0, p.size_x), out)
            for n in range(0, out.shape[2], WIDTH):
                y = lanes.load(waveguides, (w, n))
                lanes.store(out, (w, k, n), sight_amplitude(p, boxes, users[w, k, X], users[w, k, Y], x, y))


_path_amplitudes_from_python = kernel_of(path_amplitudes)


def gain_scale(config: Config) -> np.float32:
    """It makes the square of a path's amplitude 1 from right above."""
    return np.float32(config.antennas_per_waveguide * config.height**2)


def path_gains(config: Config, users: Array, waveguides: Array) -> Array:
    """Return the power gain [w, n, k] from each waveguide's nearest point, over that from right above."""
    count = config.num_waveguides
    width = padded(config.num_waveguides)
    rows = np.empty((len(users), width), np.float32)
    out = np.empty((*users.shape[:2], width), np.float32)
    rows[:, :count] = waveguides
    rows[:, count:] = waveguides[:, -1:]
    _path_amplitudes_from_python(params(config), boxes_of(config), owned(users)[0], rows, out)
    return out[..., :count].swapaxes(1, 2) ** 2 * gain_scale(config)
