"""The scenario: every setting of the environment."""

import abc
import dataclasses
import functools
import inspect
import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, unknown_keyword
from pass_gym._settings import fields
from pass_gym._settings.entries import TaskEntries, ask_for_entries, entries_of
from pass_gym._settings.fields import (
    FREQUENCY,
    ROUNDING,
    between,
    checked_movable,
    count_up_to,
    frequency_of,
    function,
    in_wavelengths,
    one_of,
)
from pass_gym._settings.task import Task, describe_task, token_of

Settings = dict[str, Any]
"""It has values by the names of the fields of `Config`: as they are given, or as `describe` gives them."""


CLUTTER_GAP = 1.0
"""The boxes of the clutter keep so many metres from each other, from the walls and from the obstacles."""
CLUTTER_HEIGHTS = 0.6, 0.9
"""Their heights lie between these shares of the waveguides' height."""


@runtime_checkable
class MobilityModel(Protocol):
    """Your own users: pass an instance as `mobility=`.

    Both methods return `(positions, velocities)`, each of shape (K, 2), in metres and metres per second,
    with positions inside the region. Every episode works on its own deep copy of the instance, so it may
    keep state on `self`. Take all randomness from `rng`, or seeds will not fix the tracks.
    """

    def reset(
        self, config: "Config", users: NDArray[np.float64], rng: np.random.Generator
    ) -> tuple[ArrayLike, ArrayLike]:
        """Start an episode. `users` is the reset option of that name, or a draw from the distribution."""

    def step(
        self, config: "Config", users: NDArray[np.float64], rng: np.random.Generator
    ) -> tuple[ArrayLike, ArrayLike]:
        """Move `users` on by `config.block_duration` seconds."""


class FixedModel(abc.ABC):
    """A mobility model that its `description` identifies, in comparisons of configs and in saved results."""

    description: str

    @abc.abstractmethod
    def check_fit(self, config: "Config") -> None:
        """Raise an `InputError` if the model cannot run with this config."""

    @abc.abstractmethod
    def jumped(self) -> NDArray[np.bool_]:
        """Tell, for each user, whether the last step put another person in their place."""


def _setting(default: object, check: fields.Check, label: str, text: str) -> Any:
    """All that is declared of a setting. The `label` is for axes, and the `text` for the flag's help."""
    if default is None:
        check = fields.or_none(check)
    return field(default=default, metadata={"check": check, "label": label, "help": text})


class _Hashed:
    """Keeps the hash and the task's entries out of `vars(config)`, which holds the settings alone."""

    __slots__ = ("_entries", "_hash")
    _entries: TaskEntries
    _hash: int


class _ChecksKeywords(type):
    """Sees a config's keywords before the dataclass does, to name a typo and to turn a frequency into λ."""

    def __call__(cls: Any, **settings: object) -> Any:
        known = [setting.name for setting in dataclasses.fields(cls)]
        for name in settings:
            if name == "scenario":
                raise TypeError(
                    "Config got an unexpected keyword argument 'scenario'. Use pass_gym.SCENARIOS[name]."
                )
            if name not in known and name != FREQUENCY:
                raise unknown_keyword("Config", "setting", name, [*known, FREQUENCY, "scenario"])

        comes_from_replace = settings.keys() >= set(known)  # which passes the old wavelength too
        if comes_from_replace and settings.get(FREQUENCY) is not None:
            del settings["wavelength"]
        return super().__call__(**in_wavelengths(settings))


@dataclass(frozen=True, kw_only=True, eq=False)
class Config(_Hashed, metaclass=_ChecksKeywords):
    """All settings of a room. The fields are the keyword arguments of `gym.make` and the command's flags.

    Units are SI unless the name says otherwise, and the defaults are the paper's Table I.
    """

    num_waveguides: int = _setting(16, count_up_to(fields.MAX_WAVEGUIDES), "Number of waveguides", "N")
    antennas_per_waveguide: int = _setting(4, count_up_to(256), "Antennas on each waveguide", "L")
    num_users: int = _setting(6, count_up_to(256), "Number of users", "K")
    size_x: float = _setting(
        100.0, between(1e-3, 1e5), "Length of the region (m)", "Length of the region along the waveguides (m)"
    )
    size_y: float = _setting(
        100.0,
        between(1e-3, 1e5),
        "Width of the region (m)",
        "Width of the region, across which the waveguides move (m)",
    )
    height: float = _setting(
        10.0,
        between(1e-3, 1e5),
        "Height of the waveguides (m)",
        "Height of the waveguides above the users (m)",
    )
    wavelength: float = _setting(0.01, between(1e-6, 1e3), "Wavelength (m)", "In free space (m)")
    refractive_index: float = _setting(
        1.4, between(1e-3, 1e3), "Refractive index of the waveguides", "Effective index of the waveguides"
    )
    power_dbm: float = _setting(30.0, between(-300, 300), "Transmit power (dBm)", "Total transmit power")
    noise_dbm: float = _setting(-90.0, between(-300, 300), "Noise power (dBm)", "Noise power at each user")
    min_waveguide_gap: float = _setting(
        0.5, between(0, 1e5), "Least gap between waveguides (m)", "Least distance between waveguides (m)"
    )
    min_antenna_gap: float | None = _setting(
        None,
        between(0, 1e5),
        "Least gap between antennas (m)",
        "Least distance between antennas (m); None: λ/2",
    )
    block_duration: float = _setting(
        10.0, between(1e-6, 1e9), "Duration of a block (s)", "B, the length of one step (s)"
    )
    waveguide_speed: float = _setting(
        2.0, between(0, 1e9), "Speed of the waveguides (m/s)", "V (m/s); 0 fixes the waveguides"
    )
    antenna_speed: float | None = _setting(
        None,
        between(0, 1e9),
        "Speed of the antennas (m/s)",
        "Of motorised antennas (m/s); None: switched at once",
    )
    initial_layout: str | Sequence[float] = _setting(
        "sparse", fields.layout, "Layout at the start", "sparse, dense, or each waveguide's y (m)"
    )
    movable_waveguides: int | Sequence[int] | None = _setting(
        None, fields.movable, "Movable waveguides", "A count, or the indices; None: all"
    )
    user_distribution: str = _setting(
        "hotspot",
        one_of(fields.DISTRIBUTIONS),
        "Distribution of the users",
        "hotspot, random, horizontal or vertical",
    )
    mobility: str | MobilityModel = _setting(
        "relocating", fields.mobility, "Mobility model", "relocating, static, random-waypoint or gauss-markov"
    )
    user_speed: float = _setting(1.0, between(0, 1e3), "Walking speed (m/s)", "Walking speed (m/s)")
    dwell_time: float = _setting(
        900.0, between(1e-6, 1e12), "Mean stay of a group (s)", "Mean stay of a relocating group (s)"
    )
    location_error: float = _setting(
        0.0,
        between(0, 1e5),
        "Location error (m)",
        "ξ: true positions are within this of the observed ones (m)",
    )
    rician_factor_db: float | None = _setting(
        None, between(-300, 300), "Rician factor (dB)", "κ; None: line of sight only"
    )
    num_scatterers: int = _setting(4, count_up_to(64), "Scatterers for each user", "Per user, when κ is set")
    attenuation_db_per_m: float = _setting(
        0.0, between(0, 100), "Loss in the waveguide (dB/m)", "Loss along a waveguide"
    )
    motor_energy_per_m: float = _setting(
        0.0, between(0, 1e9), "Energy of a motor (J/m)", "Joules per metre and waveguide"
    )
    energy_weight: float = _setting(
        0.0, between(0, 1e9), "Cost of energy (reward/J)", "Reward lost per joule"
    )
    objective: str | Callable[[Array], float] = _setting(
        "max-min", fields.objective, "Objective", "max-min or sum-rate"
    )
    precoder: str = _setting("zf", one_of(fields.PRECODERS), "Precoder", "zf, rzf, mrt or optimal")
    power_allocation: str | None = _setting(
        None,
        one_of(fields.POWER_ALLOCATIONS),
        "Power allocation",
        "max-min, equal or water-filling; None: to suit the objective",
    )
    rate_model: Callable[[Array, float, float], ArrayLike] | None = _setting(
        None,
        function("None, or a function (channel, power, noise) that returns the rates of one slot's users"),
        "Rate model",
        "A function in place of precoder and power allocation, from Python only",
    )
    users_per_slot: int | None = _setting(
        None, count_up_to(256), "Users in a time slot", "Users served at once; 1 is TDMA. None: all"
    )
    obstacles: Sequence[Sequence[float]] = _setting(
        (), fields.obstacles, "Boxes", "Boxes on the floor, each x0 y0 x1 y1 height (m)"
    )
    obstacle_loss_db: float = _setting(
        20.0, between(0, 1e4), "Loss through a box (dB)", "Lost for each box that a path passes through"
    )
    antenna_pitch: float | None = _setting(
        None,
        between(1e-6, 1e5),
        "Pitch of the antenna positions (m)",
        "Antennas only at multiples of this (m); None: anywhere",
    )
    path_model: Callable[[Any, Array, np.random.Generator], ArrayLike] | None = _setting(
        None,
        function("None, or a function (placement, users, rng) that returns factors of shape (K, N, L)"),
        "Path model",
        "A function that gives factors for the direct paths, from Python only",
    )
    task: Task | None = _setting(
        None, fields.task, "Task", "Another problem, as in traffic:file_size=100; None: the paper's"
    )
    continuous_walking: bool = _setting(
        False, fields.switch, "Users walk on within a block", "Users walk on within a block"
    )
    clutter: int = _setting(
        0, fields.clutter, "Unknown boxes", "Boxes that are drawn anew for each episode, and told to nobody"
    )
    clutter_size: Sequence[float] = _setting(
        (1.2, 4.0),
        fields.sides,
        "Sides of the unknown boxes (m)",
        "The least and the most of their sides (m)",
    )
    antenna_error: float = _setting(
        0.0,
        between(0, 1),
        "Error of the antennas' places (m)",
        "Standard deviation by which each antenna misses its place in each block (m)",
    )
    index_error: float = _setting(
        0.0,
        between(0, 1),
        "Error of the refractive index",
        "In each episode, each waveguide's index is off by up to this share; 0.01 is 1%",
    )
    position_delay: float = _setting(
        0.0, between(0, 1e9), "Age of the positions (s)", "The observed positions are so old (s); at most B"
    )
    if TYPE_CHECKING:  # for type checkers, which take a dataclass's arguments from its fields
        frequency_ghz: float | None = None
    else:

        @property
        def frequency_ghz(self) -> float:
            """It may be given in place of `wavelength`, which is what the config keeps."""
            return frequency_of(self.wavelength)

    def __init_subclass__(cls) -> None:
        """A subclass that is made a dataclass again still compares as a `Config` does."""
        for name in "__eq__", "__hash__":
            setattr(cls, name, getattr(cls, name))
        if FREQUENCY in vars(cls):
            raise InputError(
                f"{cls.__name__} sets a default for {FREQUENCY}. Set one for wavelength instead."
            )

    def __post_init__(self) -> None:
        for setting in dataclasses.fields(self):
            if setting.name not in DEFAULTS:
                raise InputError(
                    f"{type(self).__name__} adds the field {setting.name!r} to Config, but a subclass may "
                    "only change defaults. Make it a field of your task, where sweeps and results find it."
                )
            object.__setattr__(self, setting.name, check_setting(setting.name, getattr(self, setting.name)))
        checked_movable(self.movable_waveguides, self.num_waveguides)
        self._check_link()
        self._check_obstacles()
        self._check_clutter()
        self._check_pitch()
        self._check_delay()
        self._check_fit("num_waveguides", "min_waveguide_gap", self.min_waveguide_gap, "size_y")
        self._check_fit("antennas_per_waveguide", "min_antenna_gap", antenna_gap(self), "size_x")
        self._check_layout()
        if isinstance(self.mobility, FixedModel):
            self.mobility.check_fit(self)
        if self.task is not None:
            entries_of(self)  # for its errors

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    def __setstate__(self, settings: dict[str, Any]) -> None:
        """A pickle lacks the settings that are newer than it."""
        vars(self).update({**DEFAULTS, **settings})

    def _key(self) -> tuple[Any, ...]:
        own = {name: _token(getattr(self, name)) for name in _OBJECTS}
        return tuple(
            {**vars(self), **own, "task": None if self.task is None else token_of(self.task)}.values()
        )

    def __eq__(self, other: object) -> bool:
        """Equal tasks may declare other ranges, as from a global, and caches must tell those apart."""
        if not isinstance(other, Config):
            return False
        return self._key() == other._key() and entries_of(self) == entries_of(other)

    def __hash__(self) -> int:
        try:
            return self._hash
        except AttributeError:
            object.__setattr__(self, "_hash", hash(self._key()))
            return self._hash

    def _check_link(self) -> None:
        power = power_allocation(self)
        if self.rate_model is not None:
            if self.precoder != "zf" or self.power_allocation is not None:
                raise InputError("A rate_model replaces precoder and power_allocation. Leave both out.")
            return
        if self.precoder == "optimal" and power != "max-min":
            raise InputError(
                f"precoder='optimal' is the best max-min SINR, and has no meaning with {power} power. Set "
                "power_allocation='max-min', or choose zf, rzf or mrt."
            )
        if power == "water-filling" and self.precoder != "zf":
            raise InputError(
                f"water-filling needs users who do not interfere, which precoder={self.precoder!r} does not "
                "give. Set precoder='zf', or power_allocation='equal' or 'max-min'."
            )
        together = _most_in_a_slot(self)
        if precoder_of(self) == "zf" and together > self.num_waveguides:
            for_task = ""
            if self.task is not None and self.task.uses_precoder:
                for_task = " A task that needs no precoder can set uses_precoder = False."
            raise InputError(
                f"num_users={self.num_users} puts {together} users in one slot, which exceeds num_waveguides="
                f"{self.num_waveguides}: zero forcing needs a waveguide for each. Set users_per_slot to at "
                f"most {self.num_waveguides}, choose another precoder, lower num_users or raise "
                f"num_waveguides.{for_task}"
            )

    def _check_obstacles(self) -> None:
        for index, box in enumerate(self.obstacles):
            x0, y0, x1, y1, top = box
            if x0 < 0 or y0 < 0 or x1 > self.size_x or y1 > self.size_y:
                raise InputError(
                    f"obstacles[{index}] = {box} is outside the region. Keep x from 0 to size_x="
                    f"{self.size_x:g} and y from 0 to size_y={self.size_y:g}."
                )
            if top >= self.height:
                raise InputError(
                    f"obstacles[{index}] = {box} is as high as the waveguides, which must pass over it. Make "
                    f"it lower than height={self.height:g}, or raise height."
                )

    def _check_clutter(self) -> None:
        """Whether the boxes really find room is tried when an env is made."""
        if not self.clutter:
            return
        if not isinstance(self.mobility, str):
            raise InputError(
                "clutter needs one of the built-in mobility models, since the users of a trace or of your "
                "own model would walk through the boxes. Set clutter=0, or choose another mobility."
            )
        if self.clutter + len(self.obstacles) > fields.MAX_OBSTACLES:
            raise InputError(
                f"clutter={self.clutter} and {len(self.obstacles)} obstacles are past the limit of "
                f"{fields.MAX_OBSTACLES} boxes in a room. Lower clutter."
            )
        if self.clutter_size[1] + 2 * CLUTTER_GAP > min(self.size_x, self.size_y):
            raise InputError(
                f"clutter with sides of up to {self.clutter_size[1]:g} m, and {CLUTTER_GAP:g} m from the "
                f"walls, does not fit in {self.size_x:g} m by {self.size_y:g} m. Lower clutter_size."
            )

    def _check_layout(self) -> None:
        layout = self.initial_layout
        if isinstance(layout, str):
            return
        if len(layout) != self.num_waveguides:
            raise InputError(
                f"initial_layout has {len(layout)} positions, but num_waveguides={self.num_waveguides}. Give "
                "one y for each waveguide, or 'sparse' or 'dense'."
            )
        slack = ROUNDING * self.size_y
        for index, y in enumerate(layout):
            if not -slack <= y <= self.size_y + slack:
                raise InputError(
                    f"initial_layout[{index}] = {y:g} m is outside the region. Keep it from 0 to size_y="
                    f"{self.size_y:g}."
                )
            if index and y - layout[index - 1] < self.min_waveguide_gap - slack:
                raise InputError(
                    f"initial_layout[{index}] = {y:g} m follows {layout[index - 1]:g} m. Give the positions "
                    f"in ascending order, at least min_waveguide_gap={self.min_waveguide_gap:g} m apart."
                )

    def _check_pitch(self) -> None:
        if self.antenna_pitch is not None:
            positions = math.floor(last_position(self) / antenna_gap(self) + 1e-9) + 1
            if positions < self.antennas_per_waveguide:
                raise InputError(
                    f"antenna_pitch={self.antenna_pitch:g} m leaves {positions} positions "
                    f"{antenna_gap(self):g} m apart in size_x={self.size_x:g} m, too few for "
                    f"antennas_per_waveguide={self.antennas_per_waveguide}. Lower antenna_pitch or "
                    "antennas_per_waveguide."
                )

    def _check_delay(self) -> None:
        if self.position_delay > self.block_duration:
            raise InputError(
                f"position_delay={self.position_delay:g} s is longer than block_duration="
                f"{self.block_duration:g} s. Lower position_delay, or raise block_duration."
            )

    def _check_fit(self, count_name: str, gap_name: str, gap: float, size_name: str) -> None:
        count, size = getattr(self, count_name), getattr(self, size_name)
        if (count - 1) * gap > size * (1 + 1e-12):
            raise InputError(
                f"{count_name}={count} at {gap_name}={gap:g} m need {(count - 1) * gap:g} m and do not fit "
                f"in {size_name}={size:g} m. Lower {count_name} or {gap_name}, or raise {size_name}."
            )


DEFAULTS = {setting.name: setting.default for setting in dataclasses.fields(Config)}
NAMES = (*DEFAULTS, FREQUENCY)
"""Under which settings can be given."""
_DECLARED = {setting.name: setting.metadata for setting in dataclasses.fields(Config)}
LABELS = {FREQUENCY: "Carrier frequency (GHz)"} | {name: one["label"] for name, one in _DECLARED.items()}
_OBJECTS = ("mobility", "objective", "rate_model", "path_model")
_LATER = "continuous_walking", "clutter", "clutter_size", "antenna_error", "index_error", "position_delay"
LATER_SETTINGS = {name: DEFAULTS[name] for name in _LATER}
"""Files name these only where they differ from these defaults."""


def check_setting(name: str, value: object) -> Any:
    """One setting in its canonical type, checked as far as it can be without the others."""
    check = fields.frequency if name == FREQUENCY else _DECLARED[name]["check"]
    return check(name, value)


def _token(value: object) -> Any:
    """A user's object may be unhashable or hold arrays, so it counts by its identity."""
    if value is None or isinstance(value, str) or inspect.isroutine(value):
        return value
    return value.description if isinstance(value, FixedModel) else id(value)


def up_to_date(config: Config) -> Config:
    """The config, or a new one if its task no longer declares the entries that it did."""
    if ask_for_entries(config) == entries_of(config):
        return config
    warnings.warn(
        f"The entries of the task {type(config.task).__name__} have changed since its Config was made. This "
        "env has the new ones, but a policy or function that gets that Config has the old. Make it again.",
        stacklevel=2,
    )
    return dataclasses.replace(config)


def name_of(value: object) -> str:
    if isinstance(value, FixedModel):
        return value.description
    if isinstance(value, functools.partial):
        return name_of(value.func)
    return getattr(value, "__qualname__", type(value).__qualname__)


def checked_config(config: object) -> Config:
    if not isinstance(config, Config):
        raise InputError(f"config must be a pass_gym.Config, not {config!r:.80}. Try Config(**settings).")
    return config


def describe(config: Config) -> dict[str, Any]:
    """The settings as JSON values. A function, or a mobility model that is an object, is only named."""
    settings = {**settings_of(config), "obstacles": [list(box) for box in config.obstacles]}
    for name in "initial_layout", "movable_waveguides", "clutter_size":
        if isinstance(settings[name], tuple):
            settings[name] = list(settings[name])
    for name in _OBJECTS:
        if not isinstance(settings[name], str | None):
            settings[name] = {"object": name_of(settings[name])}
    if (task := settings.pop("task")) is not None:
        settings["task"] = describe_task(task)
    for name, default in LATER_SETTINGS.items():
        if getattr(config, name) == default:
            del settings[name]
    return settings


def with_clutter_known(config: Config, clutter: Array) -> Config:
    """Return the room of one episode, with that episode's `clutter`, (C, 5), among its obstacles."""
    if not config.clutter:
        return config
    return dataclasses.replace(config, clutter=0, obstacles=(*config.obstacles, *clutter.tolist()))


@functools.lru_cache(maxsize=32)
def without_task(config: Config) -> Config:
    if config.task is None:
        return config
    return dataclasses.replace(config, task=None, precoder=precoder_of(config))


def movable_mask(config: Config) -> np.ndarray:
    """Which waveguides can move. A count picks the middle one of each of that many equal runs."""
    total, chosen = config.num_waveguides, config.movable_waveguides
    if chosen is None or config.waveguide_speed == 0:
        return np.full(total, config.waveguide_speed > 0)
    mask = np.zeros(total, bool)
    if isinstance(chosen, int):
        chosen = [(2 * run + 1) * total // (2 * chosen) for run in range(chosen)]
    mask[list(chosen)] = True
    return mask


def antenna_gap(config: Config) -> float:
    """The least distance between antennas. With a pitch it is a whole number of pitches."""
    gap = config.wavelength / 2 if config.min_antenna_gap is None else config.min_antenna_gap
    pitch = config.antenna_pitch
    return gap if pitch is None else max(math.ceil(gap / pitch - 1e-9), 1) * pitch


def last_position(config: Config) -> float:
    """The largest x of an antenna."""
    size, pitch = config.size_x, config.antenna_pitch
    return size if pitch is None else min(math.floor(size / pitch + 1e-9) * pitch, size)


def slot_count(config: Config) -> int:
    """The time slots of a block. User k is in slot k modulo that number."""
    return -(-config.num_users // (config.users_per_slot or config.num_users))


def _most_in_a_slot(config: Config) -> int:
    return -(-config.num_users // slot_count(config))


def precoder_of(config: Config) -> str:
    """The config's, unless that is zero forcing for too many users, and the task has no use for it."""
    if config.task is None or config.task.uses_precoder or config.precoder != "zf":
        return config.precoder
    needed = config.rate_model is not None or config.power_allocation == "water-filling"
    return "zf" if needed or _most_in_a_slot(config) <= config.num_waveguides else "rzf"


def power_allocation(config: Config) -> str:
    if config.power_allocation is not None:
        return config.power_allocation
    if config.objective == "max-min":
        return "max-min"
    return "water-filling" if precoder_of(config) == "zf" else "equal"


def has_functions(config: Config) -> bool:
    """Whether the rates or the objective are the user's own."""
    return config.rate_model is not None or not isinstance(config.objective, str)


def calls_python(config: Config) -> bool:
    """Whether any part of the way from a placement to the objective is the user's own."""
    return has_functions(config) or config.path_model is not None


def users_move(config: Config) -> bool:
    return not isinstance(config.mobility, str) or (config.mobility != "static" and config.user_speed > 0)


def walks_on(config: Config) -> bool:
    """Whether anyone can be elsewhere in a block than they were observed, by walking."""
    return config.continuous_walking and users_move(config)


def has_flaws(config: Config) -> bool:
    """Whether the hardware misses what it is told."""
    return config.antenna_error > 0 or config.index_error > 0


def has_position_errors(config: Config) -> bool:
    """Whether the observed positions are noisy or late."""
    return config.location_error > 0 or (config.position_delay > 0 and users_move(config))


def shadow_shape(config: Config) -> tuple[int, int]:
    """Return the shape of the measured shadows, which have no entries in a room without clutter."""
    return config.num_users, config.num_waveguides if config.clutter else 0


def scatterer_count(config: Config) -> int:
    """Scatterers per user that the channel really has."""
    return 0 if config.rician_factor_db is None else config.num_scatterers


def settings_of(config: Config) -> dict[str, Any]:
    return {setting.name: getattr(config, setting.name) for setting in dataclasses.fields(config)}


def watts(dbm: float) -> float:
    """A power in watts, from dBm."""
    return 10 ** ((dbm - 30) / 10)


def root_beta(config: Config) -> float:
    return config.wavelength / (4 * math.pi)
