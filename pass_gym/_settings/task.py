"""What a task is, and how one is compared and recorded."""

import dataclasses
import enum
import functools
import hashlib
import numbers
from collections.abc import Callable, Hashable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from pathlib import PurePath
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice
from pass_gym._base.files import Json

if TYPE_CHECKING:
    from pass_gym._physics.placement import Placement
    from pass_gym._physics.scatterers import Scatterers
    from pass_gym._settings.config import Config


# A value of a task's field as a JSON value that tells its content, alike in every process.

_LONGEST, _SHOWN = 200, 40
"""Text of over `_LONGEST` characters keeps its first `_SHOWN`, and gets a digest of the whole."""


def content_of(value: object) -> Any:
    """A finite number, a word or None as it is, and anything else as text.

    A function, or an object of a class that is not known to be plain data, is only named.
    """
    value = value.item() if isinstance(value, np.generic) else value
    if _is_json(value):
        return value
    text = _text(value, ())
    return text if len(text) <= _LONGEST else f"{text[:_SHOWN]}... #{_digest(text.encode())}"


def _is_json(value: object) -> bool:
    return isinstance(value, str | int | None) or (isinstance(value, float) and bool(np.isfinite(value)))


def _name(value: object) -> str:
    return getattr(value, "__qualname__", type(value).__qualname__)


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:16]


def _text(value: Any, parents: tuple[int, ...]) -> str:
    """`parents` are the ids of the values that hold this one, which may also hold them."""
    if id(value) in parents:
        return "..."
    parents = (*parents, id(value))
    if isinstance(value, type):
        return _name(value)
    if isinstance(value, enum.Enum):
        return f"{_name(type(value))}.{value.name}"
    if isinstance(value, np.ndarray) and value.size > _LONGEST and value.dtype.kind in "biufc":
        little_endian = value.astype(value.dtype.newbyteorder("<"))
        return f"array of shape {value.shape} #{_digest(little_endian.tobytes())}"
    if hasattr(type(value), "tolist"):  # arrays and tensors, and NumPy's numbers
        listed = value.tolist()
        return str(listed) if isinstance(listed, np.generic) else _text(listed, parents)
    if isinstance(value, PurePath):
        return value.as_posix()
    if isinstance(value, numbers.Number | str | bytes | range | None):
        return repr(value)
    if dataclasses.is_dataclass(value) or isinstance(value, SimpleNamespace):
        fields = ", ".join(f"{name}={_text(part, parents)}" for name, part in _fields(value).items())
        return f"{type(value).__name__}({fields})"
    if isinstance(value, Mapping):
        pairs = [f"{_text(key, parents)}: {_text(part, parents)}" for key, part in value.items()]
        return "{" + ", ".join(sorted(pairs)) + "}"
    if isinstance(value, Set):
        return "{" + ", ".join(sorted(_text(part, parents) for part in value)) + "}"
    if isinstance(value, Sequence):
        parts = ", ".join(_text(part, parents) for part in value)
        if isinstance(value, tuple):
            return f"({parts},)" if len(value) == 1 else f"({parts})"
        return f"[{parts}]"
    return _name(value)


def _fields(holder: Any) -> dict[str, Any]:
    if isinstance(holder, SimpleNamespace):
        return dict(sorted(vars(holder).items()))
    return {one.name: getattr(holder, one.name, None) for one in dataclasses.fields(holder)}


@dataclass(frozen=True)
class Entry:
    """An array that a task remembers, or lets the agent choose.

    It has the shape (W, *shape) for W worlds, or (W, K, *shape) if it is `per_user`. The task sees it in its
    own unit, and the spaces have −1 … 1 for `low` … `high`. Those two may be arrays that broadcast to one
    world's shape. State that is not `observed` is shown to no policy.

    With `integer=True`, the task's methods get an array of integers, and each value from `low` to `high` has
    an equal part of −1 … 1. So `Entry(0, 1, integer=True)` is a switch. What a `rule` gives for such a
    control is rounded. Such state must be returned as whole numbers, up to 2⁵³.

    A shared whole number with at least K values could name a user. So with one among the controls or the
    observed state, `RelativeObservation` and the ids that are ready to learn leave the users unsorted.
    """

    low: ArrayLike
    high: ArrayLike
    _: KW_ONLY
    per_user: bool = False
    shape: tuple[int, ...] = ()
    observed: bool = True
    integer: bool = False


@dataclass
class Outcome:
    """What a block leads to, in W worlds.

    Attributes:
        reward: Of shape (W,). It is the whole reward: the env takes nothing off for delay or energy.
        state: The entries that change, by name. The others stay.
        metrics: Figures to report, by name, each of shape (W,). Every block must give the same names.
        rates: Each user's rate in bit/s/Hz while data is sent, of shape (W, K). `last_block` and `record`
            report them, and `info["rate"]` is the config's objective of them. If they are left out, a task
            without controls reports those of `block.rates`, and a task with controls reports no rate.
    """

    reward: ArrayLike
    state: Mapping[str, ArrayLike] = field(default_factory=dict)
    metrics: Mapping[str, ArrayLike] = field(default_factory=dict)
    rates: ArrayLike | None = None


Arrays = Mapping[str, Array]
"""A task gets its state and its controls so: by name, each with a first axis of worlds."""


class Block(Protocol):
    """The type of a task's `block`, for annotations. `Task` explains its fields."""

    users: Array
    velocities: Array
    placement: "Placement"
    scatterers: "Scatterers | None"
    channel: Array
    rates: Array
    delay: Array
    seconds: Array
    travel: Array
    energy: Array


class Draws(Protocol):
    """The type of a task's `draws`, for annotations. `Task` explains its methods."""

    worlds: int

    def uniform(self, *shape: int) -> Array: ...

    def normal(self, *shape: int) -> Array: ...

    def poisson(self, mean: ArrayLike, *shape: int) -> Array: ...


class Task:
    """A problem on the env's physics. Subclass it, best as a frozen dataclass, and pass it as `task=`.

    Only `step` is required. Every array has a first axis of W worlds, also in a single env. The methods must
    be pure: they keep nothing on `self`, change no argument, and treat each world by itself.

    `block` has the fields of `last_block`: `users`, `placement`, `scatterers`, `channel`, `delay`, and the
    `rates` of the config's own link. It also has the `seconds` that are left to transmit, the motors'
    `travel` and `energy`, and the users' `velocities`.

    `draws` is the only source of randomness. `draws.uniform(*shape)`, `draws.normal(*shape)` and
    `draws.poisson(mean, *shape)` each return (W, *shape), and `draws.worlds` is W. A method must make the
    same calls whatever the data, so that every policy meets the same draws.
    """

    unit = ""
    """This is the unit of the reward, for tables and axes."""

    uses_precoder = True
    """Set it to False if the task has no use for the config's precoder. A slot may then hold more users than
    zero forcing can serve. If one does, `block.rates`, `link.beams` and the baselines use "rzf" instead."""

    def state_entries(self, config: "Config") -> Mapping[str, Entry]:
        """What is remembered from block to block. It follows the env's observation, in this order."""
        return {}

    def control_entries(self, config: "Config") -> Mapping[str, Entry]:
        """What the agent also chooses. It follows the env's action, in this order."""
        return {}

    def start(self, config: "Config", draws: Draws) -> Mapping[str, ArrayLike]:
        """The state at a reset, by name. An entry that is left out starts at its `low`."""
        return {}

    def rule(self, config: "Config", block: Block, state: Arrays, draws: Draws) -> Mapping[str, ArrayLike]:
        """The controls that baselines use, by name. One that is left out is the middle of its range."""
        return {}

    def step(self, config: "Config", block: Block, controls: Arrays, state: Arrays, draws: Draws) -> Outcome:
        """What the block earns, and what is remembered of it."""
        raise NotImplementedError


BUILT_IN: dict[str, Any] = {}
"""These are the built-in tasks, by name. `pass_gym.tasks` fills it."""


def with_fields(make: Callable[..., Task], kind: type, fields: Mapping[str, object]) -> Task:
    """Call `make` for a task of that dataclass, with fields that the user gave."""
    known = [one.name for one in dataclasses.fields(kind) if one.init]
    for name in fields:
        choice(f"field of {kind.__name__}", name, known)
    try:
        return make(**fields)
    except ValueError as error:
        raise InputError(f"The task {kind.__name__}: {error}") from None


def checked_task(task: object) -> Task:
    """A built-in task may be given by its name, or as a dict with its `name` and fields."""
    if isinstance(task, str) or (isinstance(task, Mapping) and "name" in task):
        fields = {"name": task} if isinstance(task, str) else dict(task)
        kind = BUILT_IN[choice("task", fields.pop("name"), BUILT_IN)]
        return with_fields(kind, kind, fields)
    if isinstance(task, type) and issubclass(task, Task):
        raise InputError(f"task is the class {task.__name__}. Call it, as in task={task.__name__}().")
    if not isinstance(task, Task):
        raise InputError(
            f"task must be the name of a built-in one, a dict with that name, or an instance of a subclass "
            f"of pass_gym.tasks.Task; not {task!r:.80}. A file only names such a task, so pass it again."
        )
    name = type(task).__name__
    if type(task).step is Task.step:
        raise InputError(f"The task {name} has no method step(self, config, block, controls, state, draws).")
    if not isinstance(task.unit, str):
        raise InputError(f"The unit of the task {name} must be text, not {task.unit!r:.60}.")
    return task


def fields_of(task: Any) -> dict[str, Any]:
    """A dataclass's fields, or else all that the object holds and has not merely cached."""
    kind = type(task)
    if "__dataclass_fields__" in vars(kind):
        return {one.name: getattr(task, one.name, None) for one in dataclasses.fields(task)}
    return held_by(task)


def held_by(task: object) -> dict[str, Any]:
    kind = type(task)
    cached = functools.cached_property
    return {
        name: one for name, one in vars(task).items() if not isinstance(getattr(kind, name, None), cached)
    }


def token_of(value: object, depth: int = 8) -> Hashable:
    """Equal for values with equal content. What has none that can be read counts by its identity."""
    if depth and (isinstance(value, Task) or dataclasses.is_dataclass(type(value))):
        owner: Any = type(value) if "__dataclass_fields__" in vars(type(value)) else id(value)
        return owner, token_of(fields_of(value), depth - 1)
    if depth and isinstance(value, Mapping):
        return tuple((name, token_of(part, depth - 1)) for name, part in value.items())
    if depth and isinstance(value, list | tuple):
        return tuple(token_of(part, depth - 1) for part in value)
    if isinstance(value, np.ndarray):
        return value.shape, value.dtype.str, value.tobytes()
    try:
        hash(value)
    except TypeError:
        return frozenset(value) if isinstance(value, set) else id(value)
    return value


def _labels(task: Task) -> dict[str, Any]:
    fields = {name: content_of(value) for name, value in fields_of(task).items()}
    return {"object": type(task).__qualname__, "unit": task.unit, "fields": fields}


def describe_task(task: Task) -> dict[str, Any]:
    """Describe a task as JSON values. They make a built-in task again, and only label any other."""
    name = next((name for name, kind in BUILT_IN.items() if kind is type(task)), None)
    return _labels(task) if name is None else {"name": name, **_labels(task)["fields"]}


def labels_of(described: Json) -> Mapping[str, Any]:
    """The `object`, `unit` and `fields` of a described task."""
    return described if "object" in described else _labels(checked_task(described))


def task_label(described: Json | None) -> str | None:
    if described is None:
        return None
    fields = ", ".join(f"{name}={value}" for name, value in labels_of(described)["fields"].items())
    return f"{labels_of(described)['object'].rpartition('.')[2]}({fields})"


def changed_fields(stored: Json, task: Task) -> list[str]:
    """The fields in which a task differs from one that `describe_task` has described.

    The list is empty if they match, and is ["class"] if the task is of another class.
    """
    labels = labels_of(stored)
    if labels["object"] != type(task).__qualname__:
        return ["class"]
    then = labels["fields"]
    now = fields_of(task)
    same = {name for name in then.keys() & now.keys() if then[name] == content_of(now[name])}
    return [name for name in {**now, **then} if name not in same]
