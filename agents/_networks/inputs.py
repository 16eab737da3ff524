"""What the networks see of the room, a task's state and the scene. Stored weights depend on every detail."""

import functools
import math
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.checks import InputError
from pass_gym._base.files import Json
from pass_gym._benchmark.rooms import slot_bound
from pass_gym._envs.observation import Scene
from pass_gym._search.layouts import path_gains
from pass_gym._settings.config import Config, movable_mask, slot_count
from pass_gym._settings.entries import Entries, entries_of
from pass_gym.baselines._searches.prospects import mean_gains

# The numbers that tell a network which room it is in. Stored weights depend on every detail here.

TRAITS = 22
FAR = 0.5
"""A trait that differs by this much makes another kind of room. For a ratio, that is a factor of 2."""


def _ratio(value: float, usual: float) -> float:
    return math.log(min(max(value / usual, 1 / 64), 64), 4)


@functools.lru_cache(maxsize=64)
def traits(config: Config) -> dict[str, float]:
    """Return the room's traits, by names that a warning can show."""
    height = config.height
    block = config.block_duration
    count = config.num_waveguides
    slots = slot_count(config)
    reach = block * config.waveguide_speed
    relocating = config.mobility == "relocating"
    walk = 0 if config.mobility == "static" else block * config.user_speed
    tuning = 0.0 if config.antenna_speed is None else config.size_x / (block * config.antenna_speed + 1e-9)
    bound = slot_bound(config)
    kappa = config.rician_factor_db
    energy = config.energy_weight * config.motor_energy_per_m * reach / (bound + 1e-9)
    return {
        "num_waveguides": _ratio(count, 6),
        "antennas_per_waveguide": _ratio(config.antennas_per_waveguide, 2) / 2,
        "waveguides for each user of a slot": _ratio(count / math.ceil(config.num_users / slots), 2),
        "the number of time slots": _ratio(slots, 1),
        "size_y over height": _ratio(config.size_y / height, 7),
        "size_x over size_y": _ratio(config.size_x / config.size_y, 1),
        "the motors' reach in a block": _ratio(reach / height, 2),
        "the users' walk in a block": _ratio(walk / height, 1),
        "dwell_time in blocks": _ratio(config.dwell_time / block, 40) * relocating,
        "the signal-to-noise ratio": _ratio(bound, 8),
        "relocating users": float(relocating),
        "random-waypoint users": float(config.mobility == "random-waypoint"),
        "gauss-markov users": float(config.mobility == "gauss-markov"),
        "hotspots": float(config.user_distribution == "hotspot"),
        "obstacles": bool(config.obstacles) * min(config.obstacle_loss_db / 20, 1.5),
        "the sum rate": float(config.objective == "sum-rate"),
        "location_error": math.tanh(8 * config.location_error / height),
        "multipath": 0.0 if kappa is None else 2 / math.sqrt(1 + 10 ** (kappa / 10)),
        "attenuation": min(config.attenuation_db_per_m * config.size_x / 5, 3),
        "motorised antennas": 0.0 if config.antenna_speed is None else min(0.6 + math.log1p(tuning) / 2, 3),
        "fixed waveguides": 2 * float(np.mean(~movable_mask(config))),
        "the cost of energy": math.tanh(energy),
    }


# What the networks see of a task's state. Stored weights depend on every detail here.

MAX_NUMBERS = 1024
"""This is the limit of the observed state, and again of the controls, in one world."""
_SHARED, _PER_USER, _POINT = 3, 4, 4
"""The inputs for each number, and the further ones for an entry that is a point on the floor."""
Signature = dict[str, list[dict[str, Any]]]
"""What weights depend on: each entry of the observed `state` and of the `controls`, without its range."""


def _described(config: Config, entries: Entries, name: str) -> dict[str, Any]:
    columns, shape, per_user = entries.places[name]
    own = list(shape[per_user:])
    ends = np.array([entries.low[columns], entries.high[columns]])
    floor = np.array([[[0, 0]], [[config.size_x, config.size_y]]])
    point = own == [2] and bool(np.allclose(ends.reshape(2, -1, 2), floor))
    return {"name": name, "per_user": per_user, "shape": own, "point": point}


@functools.lru_cache(maxsize=64)
def signature_of(config: Config) -> Signature:
    """Describe the observed state and the controls of the config's task. It is empty if there are neither."""
    found = {
        kind: [_described(config, entries, name) for name, one in entries.entries.items() if one.observed]
        for kind, entries in zip(("state", "controls"), entries_of(config), strict=True)
    }
    return found if any(found.values()) else {}


def signature_text(signature: Signature) -> str:
    def text(entry: Json) -> str:
        shape = f" of shape {tuple(entry['shape'])}" * bool(entry["shape"])
        return f"{entry['name']!r}{shape}{' on the floor' * entry['point']}{' per user' * entry['per_user']}"

    parts = [f"the {kind} {', '.join(map(text, entries))}" for kind, entries in signature.items() if entries]
    return " and ".join(parts) or "no state or controls"


def check_size(config: Config) -> None:
    state, controls = entries_of(config)
    if (most := max(state.seen, controls.size)) > MAX_NUMBERS:
        raise InputError(
            f"The task {type(config.task).__name__} has {most:,} numbers of state or controls in a world, "
            f"and our agents take up to {MAX_NUMBERS:,}. Make its entries smaller, or hide some of its state."
        )


def state_width(config: Config) -> int:
    """How many inputs `state_inputs` gives each user."""
    return sum(
        math.prod(one["shape"]) * (_PER_USER if one["per_user"] else _SHARED) + _POINT * one["point"]
        for one in signature_of(config).get("state", ())
    )


def state_inputs(config: Config, seen: Scene) -> Array:
    """Return the inputs for a task's state, (W, K, `state_width`).

    An entry that is not per user is shown to every user.
    """
    entries = entries_of(config).state
    worlds, people, _ = seen.users.shape
    columns = [np.zeros((worlds, people, 0))]
    for one in signature_of(config).get("state", ()):
        at = entries.places[one["name"]].columns
        rows = people if one["per_user"] else 1
        low, high = (end[at].reshape(rows, -1) for end in (entries.low, entries.high))
        values = seen.state[one["name"]].reshape(worlds, *low.shape).clip(low, high)
        shares = (values - low) / (high - low)
        # Queues and ages are mostly near their low end, so that is magnified.
        columns += 3 * shares - 1, np.log1p(50 * shares) / 2, np.tanh(200 * shares)
        if one["per_user"]:
            columns.append(shares / (shares.max(axis=1, keepdims=True) + 1e-3))
        if one["point"]:
            offsets = (values - seen.users) / config.height
            squares = offsets[..., X, None] ** 2 + offsets[..., Y, None] ** 2
            columns += np.arcsinh(offsets) / 2, np.log1p(squares) / 2 - 1, 2 / (1 + squares)
    whole = [np.broadcast_to(column, (worlds, people, column.shape[2])) for column in columns]
    return np.concatenate(whole, axis=2, dtype=np.float32)


# What `PairNetwork` sees. Stored weights depend on every detail here.
#
# It all comes from the observation and the config. It holds no layout or rate that a search or a planner has
# found. New inputs go at the ends of the dicts, where older weights get zeros for them.

PAIR, USER, WAVEGUIDE = 15, 17, 6
"""The inputs of each waveguide and user together, of each user, and of each waveguide."""
BELIEVED = 7
"""A network that has a belief about clutter gets so many more for each pair."""
POOLED = 11
"""The first inputs of each user, whose mean and maximum the network takes directly."""
_FAR_HEIGHTS = 4.0
_PROSPECTS = np.array([0, -0.25, 0.25, -0.75, 0.75, -1.8, 1.8])  # heights from each waveguide


def split(inputs: Any) -> tuple[Any, Any, Any, Any]:
    """The parts of a table (W, N + 1, K + 1, TRAITS), whose last row is the users' and whose last column is
    the waveguides'. They are (W, N, K, PAIR), (W, K, USER), (W, N, WAVEGUIDE) and the corner, (W, TRAITS)."""
    return (
        inputs[:, :-1, :-1, :PAIR],
        inputs[:, -1, :-1, :USER],
        inputs[:, :-1, -1, :WAVEGUIDE],
        inputs[:, -1, -1, :TRAITS],
    )


def state_in(inputs: Any) -> Any:
    """Return what `with_state` has added to a table, (W, K, width). The width may be 0."""
    return inputs[:, -1, :-1, TRAITS:]


def with_state(config: Config, seen: Scene, table: Array) -> Array:
    """The table for a network that reads the task's state. Its users' row goes on with `state_inputs`."""
    state = state_inputs(config, seen)
    wider = np.zeros((*table.shape[:3], TRAITS + state.shape[2]), np.float32)
    wider[..., :TRAITS] = table
    state_in(wider)[...] = state
    return wider


def _clear_spans(config: Config, users: Array) -> tuple[Array, ...]:
    """How many heights below and above each user's y a waveguide can be before a box hides it, (W, K)."""
    if not config.obstacles:
        return (np.full(users.shape[:2], _FAR_HEIGHTS, np.float32),) * 2
    x0, y0, x1, y1, top = np.array(config.obstacles, np.float32).T
    x, y = users[..., X, None], users[..., Y, None]
    beside = (x0 < x) & (x < x1)
    below, above = (np.where(beside & (gap >= 0), gap / top, np.inf).min(axis=-1) for gap in (y - y1, y0 - y))
    return np.minimum(below, _FAR_HEIGHTS), np.minimum(above, _FAR_HEIGHTS)


class _Sight:
    """What several inputs share, in float32. Pairs have the axes (W, N, K), and users (W, K)."""

    def __init__(self, config: Config, seen: Scene, gains: Array) -> None:
        users = seen.users.astype(np.float32)
        self.here = seen.placement.waveguides.astype(np.float32)
        self.x = users[..., X]
        self.y = users[..., Y]
        count = config.num_waveguides
        people = config.num_users
        self.gains = gains + 1e-6
        self.totals = self.gains.sum(axis=1)
        slots = np.arange(people) % slot_count(config)
        self.costs = 1 / self.totals
        self.mates = (slots[:, None] == slots).astype(np.float32)
        self.mean_cost = self.costs.mean(axis=1, keepdims=True)
        self.ranks = (self.y.argsort(axis=1).argsort(axis=1) + 0.5).astype(np.float32) / people
        self.places = (np.arange(count, dtype=np.float32) + 0.5) / count
        self.velocities = (seen.velocities / max(config.user_speed, 0.1)).astype(np.float32)
        self.drift = (seen.velocities[..., Y] * (config.block_duration / config.height)).astype(np.float32)
        self.below, self.above = _clear_spans(config, users)


def _of_pairs(config: Config, s: _Sight) -> dict[str, Array]:
    offsets = s.y[:, None] - s.here[..., None]
    gains = s.gains
    shares = s.gains / s.totals[:, None]
    distances = np.abs(offsets)
    heights = offsets / config.height
    reach = config.block_duration * (config.waveguide_speed or 1.0)
    worth = s.costs * s.costs / (config.num_users * s.mean_cost)
    clear = np.where(offsets > 0, s.below[:, None], s.above[:, None])
    return {
        "offset in reaches": 2 * offsets / reach,
        "offset in heights": np.tanh(heights),
        "log distance": np.log(distances / reach + 0.02) / 2 + 0.5,
        "log gain": np.log(gains) / 3 + 1,
        "gain": 2 * gains,
        "share of the user's gain": 2 * shares,
        "shares of slot mates": (shares.reshape(-1, len(s.mates)) @ s.mates).reshape(shares.shape) - shares,
        "difference in rank": 3 * (s.ranks[:, None] - s.places[:, None]),
        "nearest waveguide": distances == distances.min(axis=1, keepdims=True),
        "walking away": np.sign(offsets) * s.velocities[:, None, :, Y],
        "shadow": np.log(gains * (1 + heights * heights)) / 3,
        "way to a shadow": np.tanh(clear - np.abs(heights)),
        "offset in two blocks": np.tanh(0.5 * (heights + 2 * s.drift[:, None])),
        "nearest user": distances == distances.min(axis=2, keepdims=True),
        "worth to the weakest": gains * worth[:, None] * config.num_waveguides / 2,
    }


def _of_users(config: Config, s: _Sight, rested: Array) -> dict[str, Array]:
    count, people = config.num_waveguides, config.num_users
    along, across = (((one[:, None] - one[..., None]) / config.height) ** 2 for one in (s.x, s.y))
    nearness = 1 / (1 + across + along)
    stay = config.dwell_time
    left = np.log1p(np.maximum(stay - rested, 0) / config.block_duration)
    return {
        "x": 2 * s.x / config.size_x - 1,
        "y": 2 * s.y / config.size_y - 1,
        "velocity in y": s.velocities[..., Y],
        "speed in y": np.abs(s.velocities[..., Y]),
        "walking": np.hypot(s.velocities[..., X], s.velocities[..., Y]) > 0.01,
        "time at rest": 2 * rested / stay - 1,
        "total gain": np.log(s.totals * people / count),
        "mean cost": np.log(s.mean_cost * count / people),
        "own cost": np.log(s.costs / s.mean_cost),
        "company in y": np.log((1 / (1 + across)).sum(axis=1)),
        "rank in y": 2 * s.ranks - 1,
        "drift in a block": np.arcsinh(s.drift),
        "company": np.log(nearness.sum(axis=1)),
        "company in the slot": np.log((nearness * s.mates).sum(axis=1)),
        "box below": 1 - np.tanh(s.below),
        "box above": 1 - np.tanh(s.above),
        "rest of a usual stay": left * (0.3 * (config.mobility == "relocating")) * (rested > 1e-5 * stay),
    }


def _of_waveguides(config: Config, s: _Sight) -> dict[str, Array]:
    gaps = np.abs(np.diff(s.here, prepend=np.float32(0), append=np.float32(config.size_y))) / config.height
    return {
        "y": 2 * s.here / config.size_y - 1,
        "rank": 2 * s.places - 1,
        "offset from an even layout": 6 * (s.here / config.size_y - s.places),
        "fixed": ~movable_mask(config),
        "gap below": np.log1p(gaps[:, :-1]),
        "gap above": np.log1p(gaps[:, 1:]),
    }


def _believed(config: Config, seen: Scene, boxes: Array) -> tuple[Array, Array]:
    """Return the gains among a belief's `boxes`, (W, N, K), and the `BELIEVED` inputs.

    A user's cost is the inverse of their best gain. The inputs say what share of all users' costs would be
    saved on this user, if this waveguide probed where it is, or at one of six places nearby.
    """
    here = seen.placement.waveguides
    places = np.clip(here[..., None] + _PROSPECTS * config.height, 0, config.size_y)
    gains = mean_gains(config, boxes, seen.users, places.reshape(len(here), -1))
    safe, best = gains.reshape(2, *places.shape, config.num_users) + np.float32(1e-6)
    hoped = (safe + best) / 2
    now = hoped[:, :, 0]
    ranked = np.sort(np.concatenate([np.zeros_like(now[:, :1]), now], axis=1), axis=1)
    first, second = ranked[:, -1:], ranked[:, -2:-1]
    of_others = np.where(now == first, second, first)
    hoped = np.concatenate([best[:, :, :1], hoped[:, :, 1:]], axis=2)
    saved = 1 / first[:, :, None] - 1 / np.maximum(hoped, of_others[:, :, None])
    shares = saved / (1 / first).sum(axis=2)[..., None, None]
    return safe[:, :, 0], np.arcsinh(10 * shares).swapaxes(2, 3)


def view(config: Config, seen: Scene, state: bool = False, boxes: Array | None = None) -> Array:
    """Return the table that `split` describes, perhaps `with_state`, and with the `boxes` of a belief."""
    believed = None
    if boxes is None:
        gains = path_gains(config, seen.users, seen.placement.waveguides)
    else:
        gains, believed = _believed(config, seen, boxes)
    s = _Sight(config, seen, gains)
    named = _of_pairs(config, s), _of_users(config, s, seen.rest_times), _of_waveguides(config, s)
    inputs = np.zeros((len(s.y), config.num_waveguides + 1, config.num_users + 1, TRAITS), np.float32)
    *parts, room = split(inputs)
    for part, columns in zip(parts, named, strict=True):
        for index, column in enumerate(columns.values()):
            part[..., index] = column
    if believed is not None:
        inputs[:, :-1, :-1, PAIR : PAIR + BELIEVED] = believed
    room[:] = list(traits(config).values())
    inputs.clip(-4, 4, out=inputs)
    return with_state(config, seen, inputs) if state else inputs
