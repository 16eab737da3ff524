"""The result of a benchmark: its scores with their intervals, and its table, plot and files."""

import functools
import itertools
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from pass_gym._base.arrays import Array
from pass_gym._base.files import Json
from pass_gym._benchmark.rooms import BENCHMARK_ROOMS, first_seed, is_drawn
from pass_gym._drawing import plots
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._results.comparison import as_json, mean_and_interval, shown_name, weights_in
from pass_gym._results.notes import Row, by_policy, by_run, efforts_in
from pass_gym._results.tables import Result, Table

if TYPE_CHECKING:
    from matplotlib.figure import Figure


# The overall score and its interval.
#
# Rewards have the axes (runs, rooms, episodes), and the paper's best has (rooms, episodes).

_RESAMPLES, _AT_ONCE = 4000, 100


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def room_scores(rewards: Array, best: Array) -> Array:
    return 100 * rewards.mean(axis=-1) / best.mean(axis=-1)


def interquartile_mean(scores: Array) -> Array:
    """Over the last axis, without its lowest and its highest quarter, each rounded down."""
    cut = scores.shape[-1] // 4
    return np.sort(scores)[..., cut : scores.shape[-1] - cut].mean(axis=-1)


def pooled(scores: Array) -> float:
    """The interquartile mean of all runs in all rooms together, as rliable's `aggregate_iqm`."""
    return float(interquartile_mean(scores.ravel()))


@functools.lru_cache(maxsize=128)  # the table, the plot and the files each ask for the summary
def _resampled(rewards: bytes, best: bytes, rooms: int, episodes: int) -> Array:
    """The overall score on rooms drawn with replacement, and in each on episodes drawn likewise.

    The draws are the same for every policy, so differences are paired.
    """
    own, theirs = (np.frombuffer(one).reshape(-1, rooms, episodes) for one in (rewards, best))
    rng = np.random.default_rng(0)
    scores = []
    for _ in range(_RESAMPLES // _AT_ONCE):
        chosen = (
            rng.integers(rooms, size=(_AT_ONCE, rooms, 1)),
            rng.integers(episodes, size=(_AT_ONCE, rooms, episodes)),
        )
        scores.append(
            interquartile_mean(np.hstack([room_scores(run[chosen], theirs[0][chosen]) for run in own]))
        )
    return np.concatenate(scores)


def _kept_share(count: int) -> float:
    """Return the share of so many values that their interquartile mean keeps."""
    return 1 - 2 * (count // 4) / count


def _shares(rewards: Array, best: Array) -> Array:
    """What each room adds to the error of the score or, if there is only one, each episode.

    A room's is its winsorised score, as in Yuen's interval for a trimmed mean. That interval divides by the
    share of the rooms that is kept. Several runs change that share, which is made up for here.
    """
    scores = room_scores(rewards, best)
    if len(best) == 1:
        return np.asarray((100 * rewards[:, 0] - scores * best).mean(axis=0) / best.mean())
    ordered = np.sort(scores, axis=None)
    cut = scores.size // 4
    winsorised = scores.clip(ordered[cut], ordered[-1 - cut]).mean(axis=0)
    return np.asarray(winsorised * _kept_share(len(best)) / _kept_share(scores.size))


def overall(rewards: Array, best: Array, less: Array | None = None) -> Estimate:
    """The score with its 95% interval or, with another policy's rewards as `less`, the difference to that.

    A bootstrap over few rooms is far too narrow, so a partial score gets a Student-t interval. As in
    `compare`, the Student-t half-width over training runs is added in quadrature.
    """
    terms = [(1, rewards)] if less is None else [(1, rewards), (-1, less)]
    value = sum(sign * pooled(room_scores(runs, best)) for sign, runs in terms)
    if best.size == 1:
        return Estimate(value, math.nan, math.nan)
    if len(best) < len(BENCHMARK_ROOMS):
        shares = np.sum([sign * _shares(runs, best) for sign, runs in terms], axis=0)
        kept = len(shares) - 2 * (len(best) // 4)
        below = above = stdtrit(kept - 1, 0.975) * math.sqrt(shares.var() * len(shares) / kept / (kept - 1))
    else:
        theirs = best.astype(float).tobytes()
        samples = [
            sign * _resampled(runs.astype(float).tobytes(), theirs, *best.shape) for sign, runs in terms
        ]
        low, high = np.quantile(np.sum(samples, axis=0), [0.025, 0.975])
        below, above = value - low, high - value
    over_runs = [
        mean_and_interval(interquartile_mean(room_scores(runs, best)))[1]
        for _, runs in terms
        if len(runs) > 1
    ]
    return Estimate(value, value - math.hypot(below, *over_runs), value + math.hypot(above, *over_runs))


# The result of a benchmark: its scores, table, plot and files.

FORMAT_VERSION = 1
_WON = 100.05  # above 100 as the table shows it


def scored_rows(room: str, played: list[Row], best: list[float]) -> list[Row]:
    """A comparison's rows, with the paper's best reward in each episode. The mean `score` is the room's."""
    return [
        {
            "room": room,
            **{key: row[key] for key in ("policy", "seed", "reward")},
            "score": 100 * row["reward"] / float(np.mean(best)),
            "papers_best": best[row["seed"] - first_seed(room)],
            **{key: value for key, value in row.items() if key != "kind"},
        }
        for row in played
    ]


def _grid(rows: list[Row], key: str) -> Array:
    """Arrange the values in an array of shape (runs, rooms, episodes). The seeds rise from room to room."""
    values = by_run(rows, key)
    return values.reshape(len(values), len({row["room"] for row in rows}), -1)


def _with_range(value: float, low: float, high: float, sign: str = "") -> str:
    return f"{value:{sign}.1f}" + ("" if low != low else f" ({low:{sign}.1f} to {high:{sign}.1f})")


@dataclass(frozen=True)
class Benchmark(Result):
    """What `benchmark` returns. A notebook shows it as a table.

    Attributes:
        against: The policy that differences are paired with.
        rows: Those of `results.csv`: one for each room, policy, run and episode.
        notes: What the table says below its rows.
    """

    against: str
    rows: list[Row]
    notes: tuple[str, ...] = field(default=(), compare=False)

    _KIND = "benchmark"

    @property
    def rooms(self) -> list[str]:
        """The names of the rooms that were played."""
        return list(dict.fromkeys(row["room"] for row in self.rows))

    def summary(self) -> dict[str, Json]:
        """Return, by policy, the overall `score`, and the ends of its 95% interval, `low` and `high`.

        Also: the paired `difference` with `difference_low` and `difference_high`; the scores `by_room`; the
        overall scores of the `drawn` rooms and of the `places` alone; `worst_room` and `worst_score`;
        `rooms_won`; a loaded agent's `weights`; the median `decision_ms`; and the numbers of `rooms`,
        `episodes` and `runs`. `complete` is False if rooms were left out.
        """
        groups = by_policy(self.rows)
        rooms = self.rooms
        summary = {}
        base = _grid(groups[self.against], "reward")
        best = _grid(groups[self.against], "papers_best")[0]
        drawn = np.array([is_drawn(room) for room in rooms])
        for name, rows in groups.items():
            rewards = _grid(rows, "reward")
            scores = room_scores(rewards.mean(axis=0), best)
            difference = (0.0, 0.0, 0.0) if name == self.against else overall(rewards, best, base)
            summary[name] = {
                **dict(zip(("score", "low", "high"), overall(rewards, best), strict=True)),
                **dict(zip(("difference", "difference_low", "difference_high"), difference, strict=True)),
                **{
                    key: pooled(room_scores(rewards, best)[:, part]) if part.any() else None
                    for key, part in (("drawn", drawn), ("places", ~drawn))
                },
                "worst_room": rooms[scores.argmin()],
                "worst_score": float(scores.min()),
                "rooms_won": int((scores >= _WON).sum()),
                "decision_ms": float(np.median([row["decision_ms"] for row in rows])),
                **dict(zip(("runs", "rooms", "episodes"), rewards.shape, strict=True)),
                "complete": len(rooms) == len(BENCHMARK_ROOMS),
                "weights": weights_in(rows),
                "by_room": dict(zip(rooms, scores.tolist(), strict=True)),
            }
        return summary

    def _ranked(self) -> list[tuple[str, Json]]:
        return sorted(self.summary().items(), key=lambda item: -item[1]["score"])

    def _title(self) -> str:
        """Return the title of the score, for wherever it is shown."""
        count = len(self.rooms)
        total = len(BENCHMARK_ROOMS)
        return "score" if count == total else f"partial score, {count} of {total} rooms"

    def _table(self, metrics: Sequence[str]) -> Table:
        ranked = self._ranked()
        groups = by_policy(self.rows)
        cells = []
        for name, entry in ranked:
            difference = entry["difference"], entry["difference_low"], entry["difference_high"]
            cells.append(
                [
                    shown_name(groups[name]),
                    _with_range(entry["score"], entry["low"], entry["high"]),
                    "" if name == self.against else _with_range(*difference, "+"),
                    *("" if entry[key] is None else f"{entry[key]:.1f}" for key in ("drawn", "places")),
                    f"{entry['worst_score']:.1f} {entry['worst_room']}",
                    str(entry["rooms_won"]),
                    "/".join(map(str, efforts_in(groups[name]))),
                    f"{entry['decision_ms']:.2f} ms",
                ]
            )
        notes = [
            f"100 is the paper's best scheme in each room. Interquartile means over {len(self.rooms)} rooms "
            f"of {ranked[0][1]['episodes']} episodes of {EPISODE_STEPS} steps; 95% intervals"
            + (", over training runs too." if any(entry["runs"] > 1 for _, entry in ranked) else ".")
        ]
        if not ranked[0][1]["complete"]:
            notes.append(f"This is not the benchmark's score. It covers only {', '.join(self.rooms)}.")
        header = ["policy", self._title(), f"vs {self.against}", "drawn", "places", "worst room", "won"]
        notes += self.notes
        return Table([*header, "effort", "decision"], [cells], notes)

    def __repr__(self) -> str:
        leaders = ", ".join(f"{plots.label(name)} {entry['score']:.1f}" for name, entry in self._ranked()[:4])
        return f"<Benchmark {self._title()}: {leaders}>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `results.csv`, `results.tex`, `benchmark.json`, `benchmark.png` and `benchmark.pdf`."""
        about = {"against": self.against, "summary": as_json(self.summary()), "notes": list(self.notes)}
        self._save(folder, self.rows, FORMAT_VERSION, about)

    def _plot(self, stem: Path | None, ax: Any = None, metric: str = "reward") -> "Figure":
        ranked = self._ranked()
        groups = by_policy(self.rows)
        size = 7.2, min(1.3 + 0.3 * len(ranked), 60)
        styles = plots.styles(list(groups))
        with plots.panels(stem, ax, size, ncols=2, sharey=True) as (figure, (left, *others)):
            for place, (name, entry) in enumerate(ranked):
                style = {**styles[name], "linestyle": "none"}
                ends = np.nan_to_num([[entry["score"] - entry["low"]], [entry["high"] - entry["score"]]])
                left.errorbar(entry["score"], place, xerr=ends, **style)
                for right, (room, score) in itertools.product(others, entry["by_room"].items()):
                    fill = {"markerfacecolor": style["color"] if is_drawn(room) else "none"}
                    marks = {**style, **fill, "marker": "o", "markersize": 3.5, "markeredgewidth": 0.7}
                    right.plot(score, place + (-0.13 if is_drawn(room) else 0.13), alpha=0.7, **marks)
            for axes in left, *others:
                axes.axvline(100, color="0.3", linewidth=0.6)
                plots.name_rows(axes, [shown_name(groups[name]) for name, _ in ranked])
            left.set_xlabel(f"{self._title().capitalize()}, 95% interval\n(100 is the paper's best scheme)")
            for right in others:
                right.set_xlabel("Score in each room\n(filled: drawn rooms; hollow: places)")
        return figure
