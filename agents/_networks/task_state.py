"""What the networks see of a task's state. Stored weights depend on every detail here."""

import functools
import math
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._base.checks import InputError
from pass_gym._envs.observation import Scene
from pass_gym._settings.config import Config
from pass_gym._settings.entries import Entries, entries_of

MAX_NUMBERS = 1024
"""Of the observed state, and again of the controls, in one world."""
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
    """Empty if the config has neither."""
    found = {
        kind: [_described(config, entries, name) for name, one in entries.entries.items() if one.observed]
        for kind, entries in zip(("state", "controls"), entries_of(config), strict=True)
    }
    return found if any(found.values()) else {}


def signature_text(signature: Signature) -> str:
    def text(entry: dict[str, Any]) -> str:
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
    """(W, K, `state_width`). An entry that is not per user is shown to every user."""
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
