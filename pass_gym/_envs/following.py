"""Completes an action of shares: the waveguides are dealt out to the users, and follow them."""

import math
import threading

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.compiled import direct, inline, kernel
from pass_gym._base.numbers import clip
from pass_gym._envs.action import action_size
from pass_gym._envs.gathering import AimScratch, aim_memory, gather_within_reach, read_world, write_antennas
from pass_gym._envs.user_order import may_sort, order_by_y
from pass_gym._envs.walking import aim_ahead
from pass_gym._physics.focusing import target_at
from pass_gym._physics.motors import BUDGET, MOVES, antenna_reach, motor_time, move_waveguides
from pass_gym._settings.config import Config
from pass_gym._settings.params import Params

SHARES = 1
"""An action of shares is the move budget, then a share for each user, then a task's controls."""
_ROUNDING = 1e-12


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
