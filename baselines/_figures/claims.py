"""Sets the numbers that the paper's text claims beside those of a run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from pass_gym._base.files import write_csv
from pass_gym._base.terminal import say
from pass_gym._evaluation.results.statistics import mean_and_interval
from pass_gym.baselines._figures.experiments import Samples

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
