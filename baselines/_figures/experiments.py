"""The paper's experiments: which scenarios each one visits, and how many draws it takes of each."""

import dataclasses
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._base.files import write_csv
from pass_gym._base.terminal import say
from pass_gym._physics.bounds import CENTRALIZED, DISTRIBUTED
from pass_gym._results.comparison import mean_and_interval
from pass_gym._settings.config import Config
from pass_gym._users.floor import floor_for
from pass_gym.baselines._figures import measures

_DISTRIBUTIONS = ("horizontal", "vertical", "hotspot", "random")
_RATE = "Max-min rate (bit/s/Hz)"
_ONE_USER: dict[str, Any] = {"num_users": 1, "user_distribution": "random", "movable_waveguides": None}


class Point(NamedTuple):
    panel: str
    x: float
    config: Config


Samples = dict[tuple[str, float], dict[str, Array]]
"""They stand by a point's panel and x, and then by scheme, with one value for each draw.

All points share their draws' seeds.
"""


@dataclass(frozen=True)
class Experiment:
    measure: Callable[..., measures.Rates]
    points: Callable[[Config], Iterator[Point]]
    x_name: str
    x_label: str
    draws: int
    quick_draws: int
    draws_per_job: int = 250
    y_label: str = _RATE
    unplotted: Sequence[str] = ()
    """Schemes that are in the CSV only."""
    resizes: bool = False
    """Whether it sets the region's size."""

    def objection(self, config: Config) -> str | None:
        """Why the experiment makes no sense with these settings, if it does not."""
        if self.resizes and config.obstacles:
            return "it changes the size of the region, and the obstacles belong to one size"
        if config.obstacles or config.antenna_pitch:
            return misfit(point.config for point in self.points(config))
        return None


def misfit(configs: Iterable[Config]) -> str | None:
    """The error of the first config that cannot be made, or whose users have no room."""
    try:
        for config in configs:
            if config.obstacles:
                floor_for(config)
    except InputError as error:
        return str(error)
    return None


def _sweep(
    values: Sequence[float], *names: str, panels: Sequence[str] = ("",), **fixed: object
) -> Callable[[Config], Iterator[Point]]:
    """Set all of `names` to each value. Panels are user distributions."""

    def points(base: Config) -> Iterator[Point]:
        for panel in panels:
            for value in values:
                changes: dict[str, Any] = {
                    "user_distribution": panel or "random",
                    **fixed,
                    **dict.fromkeys(names, value),
                }
                yield Point(panel and f"{panel} users", value, dataclasses.replace(base, **changes))

    return points


def _movable_counts(base: Config) -> Iterator[Point]:
    counts = sorted({round(base.num_waveguides * eighth / 8) for eighth in range(9)})
    return _sweep(counts, "movable_waveguides", panels=_DISTRIBUTIONS)(base)


def _corridor(base: Config) -> Iterator[Point]:
    for speed in 0.5, 1, 1.5, 2:
        blocks = _sweep(
            (1, 2, 5, 10, 20, 50, 100), "block_duration", size_x=160, size_y=20, waveguide_speed=speed
        )
        for point in blocks(base):
            yield point._replace(panel=f"V = {speed:g} m/s")


def _table(base: Config) -> Iterator[Point]:
    yield Point("single-user", 1, dataclasses.replace(base, **_ONE_USER))
    yield Point("multi-user", base.num_users, dataclasses.replace(base, user_distribution="random"))


_ARRAYS = (CENTRALIZED, DISTRIBUTED)
EXPERIMENTS = {
    "single-user-rate-vs-antennas": Experiment(
        measures.single_user,
        _sweep((1, 2, 4, 6, 8, 10), "antennas_per_waveguide", **_ONE_USER),
        "antennas_per_waveguide",
        "Antennas on each waveguide, L",
        draws=2000,
        quick_draws=500,
        y_label="Rate (bit/s/Hz)",
    ),
    "single-user-rate-vs-waveguides": Experiment(
        measures.single_user,
        _sweep((4, 8, 12, 16, 20), "num_waveguides", **_ONE_USER),
        "num_waveguides",
        "Waveguides, N",
        draws=10_000,
        quick_draws=1000,
        y_label="Rate (bit/s/Hz)",
    ),
    "rate-vs-power": Experiment(
        measures.schemes,
        _sweep((10, 15, 20, 25, 30, 35, 40), "power_dbm", panels=_DISTRIBUTIONS),
        "power_dbm",
        "Transmit power, P (dBm)",
        draws=500,
        quick_draws=50,
        unplotted=_ARRAYS,
    ),
    "rate-vs-region-size": Experiment(
        measures.schemes,
        _sweep(range(20, 161, 20), "size_x", "size_y", panels=_DISTRIBUTIONS),
        "size_m",
        "Side of the region, S (m)",
        resizes=True,
        draws=500,
        quick_draws=50,
        unplotted=_ARRAYS,
    ),
    "rate-vs-movable-waveguides": Experiment(
        measures.partial_mobility,
        _movable_counts,
        "movable_waveguides",
        "Movable waveguides, M",
        draws=500,
        quick_draws=50,
    ),
    "rate-vs-location-error": Experiment(
        measures.schemes,
        _sweep((0, 0.2, 0.4, 0.6, 0.8, 1, 1.5, 2), "location_error"),
        "location_error_m",
        "Location error, ξ (m)",
        draws=1000,
        quick_draws=100,
        unplotted=(*_ARRAYS, "tight-bound"),
    ),
    "throughput-vs-block-duration": Experiment(
        measures.throughput,
        _corridor,
        "block_duration_s",
        "Block duration, B (s)",
        resizes=True,
        draws=200,
        quick_draws=25,
        draws_per_job=50,
        y_label="Throughput, C (bit/Hz)",
    ),
    "ergodic-rate-vs-rician-factor": Experiment(
        measures.ergodic,
        _sweep((0, 6, 12, 18, 24, 30), "rician_factor_db"),
        "rician_factor_db",
        "LoS-to-NLoS power ratio, κ (dB)",
        draws=100,
        quick_draws=12,
        draws_per_job=4,
        y_label="Ergodic max-min rate (bit/s/Hz)",
    ),
    "table2": Experiment(measures.schemes, _table, "num_users", "", draws=4000, quick_draws=1000),
}


# Sets the numbers that the paper's text claims beside those of a run.

_TABLE_TWO = {
    ("single-user", 1): {"proposed": 18.56, "dense-fpw": 16.02, "sparse-fpw": 16.56},
    ("multi-user", 6): {"proposed": 13.47, "dense-fpw": 11.62, "sparse-fpw": 12.75},
}
_GAPS = (  # experiment, panel, the two schemes, from x, to x, and the paper's change in percent
    ("single-user-rate-vs-waveguides", "", "sparse-fpw", "dense-fpw", 4, 20, 67),
    ("single-user-rate-vs-waveguides", "", "distributed-fpa", "centralized-fpa", 4, 20, 78),
    ("rate-vs-region-size", "random users", "tight-bound", "proposed", 20, 160, -82),
    ("ergodic-rate-vs-rician-factor", "", "proposed", "two-timescale", 0, 30, -41),
)


def _claims(name: str, samples: Samples) -> Iterator[tuple[str, float, float, float]]:
    if name == "table2":
        for point, rates in _TABLE_TWO.items():
            for scheme, rate in rates.items():
                yield f"{point[0]} {scheme} (bit/s/Hz)", rate, *mean_and_interval(samples[point][scheme])
    for experiment, panel, upper, lower, start, end, percent in _GAPS:
        if experiment == name:
            before, after = (samples[panel, x][upper] - samples[panel, x][lower] for x in (start, end))
            ratio = float(np.mean(after) / np.mean(before))
            _, interval = mean_and_interval((after - ratio * before) / np.mean(before))  # the delta method
            claim = f"change in {upper} less {lower} from {start} to {end} (%)"
            yield claim, percent, 100 * (ratio - 1), 100 * interval


def write(stem: Path, samples: Samples) -> None:
    """Print the experiment's claims, if it has any, and write them to `NAME-claims.csv`."""
    rows = [
        dict(zip(("claim", "paper", "ours", "ci95"), row, strict=True)) for row in _claims(stem.name, samples)
    ]
    if rows:
        write_csv(stem.with_name(f"{stem.name}-claims.csv"), rows)
    for claim, paper, ours, interval in map(dict.values, rows):
        say(f"{stem.name}, {claim}: paper {paper:g}, ours {ours:.2f} ± {interval:.2f}")
