"""The scenario: every setting of the environment."""

import abc
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pass_gym._base.checks import InputError, unknown_keyword
from pass_gym._settings.fields import check_setting, checked_movable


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
    """A mobility model that its `description` identifies, in comparisons of configs and in saved records."""

    description: str

    @abc.abstractmethod
    def check_fit(self, config: "Config") -> None:
        """Raise an `InputError` if the model cannot run with this config."""


def _setting(default: Any, text: str) -> Any:
    return field(default=default, metadata={"help": text})


@dataclass(frozen=True, kw_only=True, eq=False)
class Config:
    """A scenario. The fields are the keyword arguments of `gym.make` and the flags of the command.

    Units are SI unless the name says otherwise, and the defaults are the paper's Table I.
    """

    num_waveguides: int = _setting(16, "N")
    antennas_per_waveguide: int = _setting(4, "L")
    num_users: int = _setting(6, "K, at most N")
    size_x: float = _setting(100.0, "Length of the region along the waveguides (m)")
    size_y: float = _setting(100.0, "Width of the region, across which the waveguides move (m)")
    height: float = _setting(10.0, "Height of the waveguides above the users (m)")
    wavelength: float = _setting(0.01, "In free space (m)")
    refractive_index: float = _setting(1.4, "Effective index of the waveguides")
    power_dbm: float = _setting(30.0, "Total transmit power")
    noise_dbm: float = _setting(-90.0, "Noise power at each user")
    min_waveguide_gap: float = _setting(0.5, "Least distance between waveguides (m)")
    min_antenna_gap: float | None = _setting(None, "Least distance between antennas (m); None: λ/2")
    block_duration: float = _setting(10.0, "B, the length of one step (s)")
    waveguide_speed: float = _setting(2.0, "V (m/s); 0 fixes the waveguides")
    antenna_speed: float | None = _setting(None, "Of motorised antennas (m/s); None: switched at once")
    initial_layout: str = _setting("sparse", "sparse or dense")
    movable_waveguides: int | Sequence[int] | None = _setting(None, "A count, or the indices; None: all")
    user_distribution: str = _setting("hotspot", "hotspot, random, horizontal or vertical")
    mobility: str | MobilityModel = _setting(
        "relocating", "relocating, static, random-waypoint or gauss-markov"
    )
    user_speed: float = _setting(1.0, "Walking speed (m/s)")
    dwell_time: float = _setting(900.0, "Mean stay of a relocating group (s)")
    location_error: float = _setting(0.0, "ξ: true positions are within this of the observed ones (m)")
    rician_factor_db: float | None = _setting(None, "κ; None: line of sight only")
    num_scatterers: int = _setting(4, "Per user, when κ is set")
    attenuation_db_per_m: float = _setting(0.0, "Loss along a waveguide")
    motor_energy_per_m: float = _setting(0.0, "Joules per metre and waveguide")
    energy_weight: float = _setting(0.0, "Reward lost per joule")

    def __new__(cls, **settings: Any) -> Self:
        known = [setting.name for setting in dataclasses.fields(cls)]
        for name in settings:
            if name not in known:
                raise unknown_keyword("Config", "setting", name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for setting in dataclasses.fields(self):
            object.__setattr__(self, setting.name, check_setting(setting.name, getattr(self, setting.name)))
        checked_movable(self.movable_waveguides, self.num_waveguides)
        if self.num_users > self.num_waveguides:
            raise InputError(
                f"num_users={self.num_users} exceeds num_waveguides={self.num_waveguides}: zero forcing "
                "needs a waveguide for each user. Lower num_users or raise num_waveguides."
            )
        self._check_fit("num_waveguides", "min_waveguide_gap", self.min_waveguide_gap, "size_y")
        self._check_fit("antennas_per_waveguide", "min_antenna_gap", antenna_gap(self), "size_x")
        if isinstance(self.mobility, FixedModel):
            self.mobility.check_fit(self)

    def _key(self) -> tuple[Any, ...]:
        """A user's mobility model may be unhashable or hold arrays, so it counts by its identity."""
        model = self.mobility
        if isinstance(model, str):
            return tuple(vars(self).values())
        token = model.description if isinstance(model, FixedModel) else id(model)
        return tuple({**vars(self), "mobility": token}.values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Config) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _check_fit(self, count_name: str, gap_name: str, gap: float, size_name: str) -> None:
        count, size = getattr(self, count_name), getattr(self, size_name)
        if (count - 1) * gap > size * (1 + 1e-12):
            raise InputError(
                f"{count_name}={count} at {gap_name}={gap:g} m need {(count - 1) * gap:g} m and do not fit "
                f"in {size_name}={size:g} m. Lower {count_name} or {gap_name}, or raise {size_name}."
            )


def checked_config(config: object) -> Config:
    if not isinstance(config, Config):
        raise InputError(f"config must be a pass_gym.Config, not {config!r:.80}. Try Config(**settings).")
    return config


def resolve(config: Config | None, settings: dict[str, Any]) -> Config:
    """`config`, or the default one, with `settings` changed."""
    if config is None:
        return Config(**settings)
    return dataclasses.replace(checked_config(config), **settings) if settings else checked_config(config)


def describe(config: Config) -> dict[str, Any]:
    """The settings as JSON values. A mobility model that is an object is only named."""
    settings = settings_of(config)
    if isinstance(config.movable_waveguides, tuple):
        settings["movable_waveguides"] = list(config.movable_waveguides)
    if not isinstance(model := config.mobility, str):
        settings["mobility"] = {
            "object": model.description if isinstance(model, FixedModel) else type(model).__qualname__
        }
    return settings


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
    return config.wavelength / 2 if config.min_antenna_gap is None else config.min_antenna_gap


def scatterer_count(config: Config) -> int:
    """Scatterers per user that the channel really has."""
    return 0 if config.rician_factor_db is None else config.num_scatterers


def settings_of(config: Config) -> dict[str, Any]:
    return {setting.name: getattr(config, setting.name) for setting in dataclasses.fields(config)}
