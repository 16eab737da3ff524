"""Completes the actions of `AimedAntennas` and `FollowUsers`, with antennas in phase at a user."""

import functools
import math
import threading
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, X, Y, owned
from pass_gym._base.compiled import direct, inline, kernel
from pass_gym._base.numbers import as_variable, clip
from pass_gym._envs.action import action_size
from pass_gym._envs.observation import decode, decode_part, scaling_for
from pass_gym._envs.relative import may_sort, order_by_y
from pass_gym._envs.walking import ahead, aim_ahead
from pass_gym._physics.focusing import FocusScratch, Target, focus_scratch, gather, target_at
from pass_gym._physics.motors import BUDGET, MOVES, antenna_reach, motor_time, move_waveguides
from pass_gym._settings.config import Config, movable_mask
from pass_gym._settings.params import Params, params

# Completes an action that names a spot on each waveguide, with antennas in phase at the user there.


class AimScratch(NamedTuple):
    """One thread's working memory."""

    users: Array
    waveguides: Array
    antennas: Array
    request: Array
    row: Array
    focus: FocusScratch
    order: Array
    """This is the order of the users by their y."""
    ends: Array
    """These are the ends of their shares, laid end to end in that order."""
    owners: Array
    """The user of each waveguide."""


@inline
def gather_within_reach(
    p: Params,
    target: Target,
    centre: float,
    spacing: float,
    reach: float,
    now: Array,
    antennas: Array,
    scratch: FocusScratch,
) -> None:
    """Gather as `gather`, for antennas that stand at `now` and can go `reach` metres.

    Motors that stop short would leave them out of phase. So they gather at the nearest centre that all of
    them reach. If there is none, they head for the centre that was asked for.
    """
    for again in range(2):
        gather(p, target, centre, spacing, antennas, scratch)
        if again or reach == math.inf:
            return
        low, high = -math.inf, math.inf
        for a in range(len(now)):
            low = max(low, now[a] - antennas[a] - reach)
            high = min(high, now[a] - antennas[a] + reach)
        if low <= 0 <= high or low > high:
            return
        spare = min(len(now) / p.turns_per_m, (high - low) / 2)  # the spacing differs a little there
        centre = (antennas[0] + antennas[-1]) / 2 + clip(0.0, low + spare, high - spare)


@inline
def read_world(p: Params, scaling: Array, observation: Array, s: AimScratch) -> None:
    """The users, the waveguides and, if they are motorised, the antennas."""
    at = decode_part(s.users, as_variable(0), scaling, observation)
    at += s.users.size + len(s.users)  # past the velocities and the rest times
    at = decode_part(s.waveguides, at, scaling, observation)
    if p.antenna_speed < math.inf:
        decode_part(s.antennas, at, scaling, observation)


@inline
def write_antennas(p: Params, n: int, s: AimScratch, action: Array) -> None:
    """Put `s.row` into a whole action, as the targets of waveguide n."""
    count, each = s.antennas.shape
    for a in range(each):
        action[MOVES + count + n * each + a] = s.row[a] * (2 / p.size_x) - 1


@direct
@kernel
def _aim_all(
    p: Params, movable: Array, scaling: Array, observations: Array, aims: Array, out: Array, s: AimScratch
) -> None:
    users = s.users
    count = len(s.waveguides)
    for w in range(len(aims)):
        read_world(p, scaling, observations[w], s)
        aim_ahead(p, scaling, observations[w], s.users)
        move_waveguides(p, movable, aims[w], s.waveguides, s.request, s.focus.pools)
        reach = antenna_reach(p, motor_time(p, aims[w]))
        for i in range(MOVES + count):
            out[w, i] = aims[w, i]
        for n in range(count):
            x = (clip(aims[w, MOVES + count + n], -1.0, 1.0) + 1) / 2 * p.size_x
            y = s.waveguides[n]
            nearest = 0
            least = math.inf
            for k in range(len(users)):
                square = (users[k, X] - x) ** 2 + (users[k, Y] - y) ** 2
                nearest = k if square < least else nearest
                least = min(square, least)
            target = target_at(p, y, users[nearest, X], users[nearest, Y])
            gather_within_reach(p, target, x, 0.0, reach, s.antennas[n], s.row, s.focus)
            write_antennas(p, n, s, out[w])


@functools.lru_cache(maxsize=16)
def aim_memory(config: Config, thread: int) -> tuple[Params, Array, Array, AimScratch]:
    count, each = config.num_waveguides, config.antennas_per_waveguide
    scratch = AimScratch(
        users=np.zeros((config.num_users, 2)),
        waveguides=np.zeros(count),
        antennas=np.zeros((count, each)),
        request=np.zeros(count),
        row=np.zeros(each),
        focus=focus_scratch(config),
        order=np.zeros(config.num_users, np.int64),
        ends=np.zeros(config.num_users),
        owners=np.zeros(count, np.int64),
    )
    return params(config), movable_mask(config), scaling_for(config), scratch


def aimed_actions(config: Config, observations: Array, aims: Array) -> Array:
    """Whole actions, from the env's own float32 observations and checked actions of `AimedAntennas`."""
    p, movable, scaling, scratch = aim_memory(config, threading.get_ident())
    controls = aims[:, 1 + 2 * config.num_waveguides :]
    size = action_size(config)
    out = np.empty((len(aims), size + controls.shape[1]))
    _aim_all(p, movable, scaling, observations, aims, out, scratch)
    out[:, size:] = controls
    return out


def aimed_at_nearest(config: Config, observations: Array, entries: Array, waveguides: Array) -> Array:
    """A heuristic: each waveguide's antennas gather at the x of the user who is nearest to it in y.

    It completes the first 1 + N `entries` of W actions, which take the waveguides to `waveguides`.
    """
    users = ahead(config, decode(config, observations)).users
    nearest = np.abs(users[:, None, :, Y] - waveguides[..., None]).argmin(axis=2)
    spots = 2 * np.take_along_axis(users[..., X], nearest, axis=1) / config.size_x - 1
    return aimed_actions(config, np.array(observations, np.float32, order="C"), *owned(np.c_[entries, spots]))


# Completes an action of shares: the waveguides are dealt out to the users, and follow them.

SHARES = 1
"""An action of shares is the move budget, then a share for each user, then a task's controls."""
_ROUNDING = 1e-12


def dealt_ranks(config: Config) -> Array:
    """Return the rank in y of each waveguide's user, (N,), if users get equal shares of the waveguides."""
    count = config.num_waveguides
    return (2 * np.arange(count) + 1) * config.num_users // (2 * count)


@inline
def _deal(action: Array, is_sorted: bool, s: AimScratch) -> None:
    """Write the user of each waveguide. One whose point lies on a border goes to the user above it."""
    total = 0.0
    for rank in range(len(s.order)):
        entry = action[SHARES + (rank if is_sorted else s.order[rank])]
        total += math.exp(2 * clip(entry, -1.0, 1.0))
        s.ends[rank] = total
    rank = 0
    for n in range(len(s.owners)):
        point = ((n + 0.5) / len(s.owners) + _ROUNDING) * total
        while point >= s.ends[rank] and rank < len(s.order) - 1:
            rank += 1
        s.owners[n] = s.order[rank]


@direct
@kernel
def _follow_all(
    p: Params,
    movable: Array,
    scaling: Array,
    observations: Array,
    actions: Array,
    is_sorted: bool,
    out: Array,
    s: AimScratch,
) -> None:
    controls = actions.shape[1] - SHARES - len(s.users)
    for w in range(len(actions)):
        action, whole = actions[w], out[w]
        read_world(p, scaling, observations[w], s)
        order_by_y(s.users, s.order)
        _deal(action, is_sorted, s)
        aim_ahead(p, scaling, observations[w], s.users)

        # Each waveguide heads for its user, as far as the budget allows.
        seconds = motor_time(p, action)
        reach = seconds * p.waveguide_speed
        whole[BUDGET] = action[BUDGET]
        for n in range(len(s.owners)):
            way = s.users[s.owners[n], Y] - s.waveguides[n]
            whole[MOVES + n] = clip(way / reach, -1.0, 1.0) if reach > 0 else 0.0
        move_waveguides(p, movable, whole, s.waveguides, s.request, s.focus.pools)

        # Where it arrives, its antennas gather at that user.
        for n in range(len(s.owners)):
            x, y = s.users[s.owners[n], X], s.users[s.owners[n], Y]
            target = target_at(p, s.waveguides[n], x, y)
            gather_within_reach(p, target, x, 0.0, antenna_reach(p, seconds), s.antennas[n], s.row, s.focus)
            write_antennas(p, n, s, whole)

        for i in range(1, controls + 1):
            whole[len(whole) - i] = action[len(action) - i]


def following_actions(config: Config, observations: Array, actions: Array, is_sorted: bool) -> Array:
    """Whole actions, from the env's own float32 observations and checked actions of `FollowUsers`.

    If `is_sorted`, the shares are in the order of the users' y, where the task lets them be sorted. Its
    controls pass as they are.
    """
    p, movable, scaling, scratch = aim_memory(config, threading.get_ident())
    controls = actions.shape[1] - SHARES - config.num_users
    out = np.empty((len(actions), action_size(config) + controls))
    if config.task is not None:
        is_sorted = is_sorted and may_sort(config)
    _follow_all(p, movable, scaling, observations, actions, is_sorted, out, scratch)
    return out
