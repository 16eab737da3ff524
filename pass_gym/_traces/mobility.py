"""Recorded pedestrians as a mobility model."""

import copy
import hashlib
import math
from typing import Self

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, real
from pass_gym._base.files import Json
from pass_gym._settings.config import Config, FixedModel
from pass_gym._traces.plausibility import median_of

_INSTANT = 1e-6  # seconds: a shorter stay in a part comes of rounding
_LEAST_REST = 0.05  # of a part: a shorter rest tells too little about the crowd


class Trace(FixedModel):
    """What `load_trace` returns: pass it as `mobility=`.

    Each of the K users follows one person until that person leaves, and then a random other who is
    present. While nobody is free, the user stands where they were. At its end the recording starts over.

    Attributes:
        people: How many the file has.
        duration: Seconds from its first sample to its last, or between the times at which it was cut.
        size: The extent of the scene in x and y, in metres. A part has that of the whole.
        median_speed: In m/s: between consecutive samples; over a second if positions are as coarse as the
            steps; of the legs walked in a file of waypoints.
        most_present: The most people who are in the scene together.
        left_out: How many vehicles, cyclists and passengers the file also has.
        reading: How the file was read, in words.
    """

    left_out = 0
    reading = ""
    _source: "tuple[Trace, float] | None" = None
    """In a part, this is the whole recording, and the second of it at which the part begins."""

    def __init__(self, times: Array, points: Array, firsts: Array, owners: Array, speeds: Array) -> None:
        """Samples sorted by visit, then time, each with its speed as in `Speeds.legs`.

        `firsts` has the index at which each visit begins, and `owners` the person who makes it.
        """
        low, high = points.min(axis=0), points.max(axis=0)
        self._hold(times - times.min(), points, firsts, owners, speeds)
        self._points = points - (low + high) / 2  # after the visits are ordered, which rounding could change
        self.duration = float(self._times.max())
        self.size = tuple((high - low).tolist())
        self._name(np.sort(np.column_stack([self._times, self._points]), axis=0).tobytes())

    def _hold(self, times: Array, points: Array, firsts: Array, owners: Array, speeds: Array) -> None:
        """Take these samples, whose times count from the start, and find who is present when."""
        self._times = times
        self._points = points
        self._speeds = speeds
        self.people = len(np.unique(owners))
        self.median_speed = median_of(speeds)
        lasts = np.append(firsts[1:], len(times)) - 1
        firsts, lasts, owners = (one[lasts > firsts] for one in (firsts, lasts, owners))
        # An order that depends on neither the rows' order nor the people's names.
        order = np.lexsort((*points[lasts].T, times[lasts], *points[firsts].T, times[firsts]))
        self._firsts = firsts[order]
        self._lasts = lasts[order]
        self._owners = owners[order]
        self._arrivals = self._times[self._firsts]
        self._departures = self._times[self._lasts]
        self._events = np.unique([self._arrivals, self._departures])
        arrived, departed = (
            np.searchsorted(np.sort(t), self._events[:-1], "right")
            for t in (self._arrivals, self._departures)
        )
        self._present = arrived - departed  # between one event and the next
        self.most_present = int(self._present.max())
        self._now = 0.0
        self._followed = np.empty(0, int)

    def _name(self, identity: bytes) -> None:
        digest = hashlib.sha256(identity).hexdigest()[:12]
        self.description = f"trace {digest} of {self.people} people over {self.duration:g} s"

    def between(self, start: float, end: float) -> Self:
        """The part from `start` to `end`, as for a split into training and test.

        Both are seconds from this trace's beginning, and the part's own time begins at 0. The scene keeps its
        size and its place in the region. Tracks that cross a cut begin or end where the person then is.
        Baselines that fit a layout to the users, such as `best-fixed`, fit it to the rest of the recording.
        """
        start, end = (real(name, at, -math.inf, math.inf) for name, at in (("start", start), ("end", end)))
        # The summary prints the duration in six digits, which may round it up.
        if not (0 <= start < min(end, self.duration) and end <= self.duration * (1 + 1e-5)):
            raise InputError(
                f"between({start:g}, {end:g}) is no part of this trace. Give seconds from its beginning, "
                f"with 0 <= start < end <= {self.duration:g}, which is its duration."
            )
        start = abs(start)  # -0.0 would get a name of its own
        end = min(end, self.duration)
        part = self._during([(start, end)])
        if part is None:
            raise InputError(f"Nobody is in the trace from {start:g} s to {end:g} s. Choose other times.")
        whole, offset = self._source or (self, 0.0)
        part._source = whole, offset + start
        part._name(f"{self.description} from {start!r} to {end!r}".encode())
        part.reading = f"{self.reading} Of that, this is the part from {start:g} s to {end:g} s.".strip()
        return part

    def _during(self, spans: list[tuple[float, float]]) -> Self | None:
        """An unnamed trace in which those spans of time follow each other. None if nobody is in them."""
        pieces = []
        owners = []
        elapsed = 0.0
        for start, end in spans:
            arrivals = np.maximum(self._arrivals, start)
            departures = np.minimum(self._departures, end)
            for visit in np.flatnonzero(departures - arrivals > _INSTANT).tolist():
                times, points, speeds = self._piece(visit, arrivals[visit], departures[visit])
                pieces.append((times - start + elapsed, points, speeds))
                owners.append(self._owners[visit])
            elapsed += end - start
        if not pieces:
            return None
        times, points, speeds = map(np.concatenate, zip(*pieces, strict=True))
        firsts = np.cumsum([0, *(len(piece[0]) for piece in pieces[:-1])])
        part = copy.deepcopy(self)
        part._hold(times, points, firsts, np.array(owners), speeds)
        part.people = min(part.people, self.people)
        part.duration = elapsed
        return part

    def _rest(self, users: int) -> "Trace | None":
        """What `between` left out of the recording. None if too little of that has so many people."""
        if self._source is None:
            return None
        whole, start = self._source
        rest = whole._during([(0.0, start), (start + self.duration, whole.duration)])
        if rest is None or rest._spans_with(users).sum() < _LEAST_REST * self._spans_with(users).sum():
            return None
        rest._name(f"all but {self.description}".encode())
        return rest

    def _spans_with(self, users: int) -> Array:
        """Return the seconds from each arrival or departure to the next, or 0 with too few people."""
        return np.diff(self._events) * (self._present >= users)

    def _usual_stay(self) -> float:
        """The median seconds for which someone is in the scene."""
        return float(np.median(self._departures - self._arrivals))

    def _piece(self, visit: int, start: float, end: float) -> tuple[Array, Array, Array]:
        """The times, points and speeds of a visit between two times within it."""
        first = self._firsts[visit]
        times = self._times[first : self._lasts[visit] + 1]
        kept = slice(
            first + np.searchsorted(times, start, "right") - 1, first + np.searchsorted(times, end) + 1
        )
        times = np.clip(self._times[kept], start, end)
        points = np.column_stack([np.interp(times, self._times[kept], axis) for axis in self._points[kept].T])
        return times, points, np.append(self._speeds[kept][:-1], np.nan)

    def __repr__(self) -> str:
        others = f"; left out {self.left_out} not on foot" if self.left_out else ""
        return (
            f"<{self.description}, {self.size[0]:.1f} m by {self.size[1]:.1f} m, at most {self.most_present} "
            f"together, median speed {self.median_speed:.2f} m/s{others}>"
        )

    def __deepcopy__(self, memo: object) -> Self:
        """Episodes share the recording."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _followed=self._followed.copy())
        return other

    def __setstate__(self, state: Json) -> None:
        vars(self).update(copy.deepcopy(state))  # unpickled arrays may be read-only or shared

    def _tracks(self) -> list[Array]:
        """The points of each visit, in metres from the scene's corner."""
        points = self._points + np.divide(self.size, 2)
        return [points[first : last + 1] for first, last in zip(self._firsts, self._lasts, strict=True)]

    def check_fit(self, config: Config) -> None:
        if config.num_users > self.most_present:
            raise InputError(
                f"num_users={config.num_users}, but the trace never has more than {self.most_present} "
                "people present together. Lower num_users."
            )
        if self.size[0] > config.size_x + 1e-9 or self.size[1] > config.size_y + 1e-9:
            raise InputError(
                f"The trace does not fit in the region of {config.size_x:g} m × {config.size_y:g} m. "
                f"Set size_x to at least {math.ceil(self.size[0])} and size_y to at least "
                f"{math.ceil(self.size[1])}."
            )

    def reset(self, config: Config, users: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Start at an instant that is uniform over those with at least K people."""
        spans = self._spans_with(config.num_users)
        span = rng.choice(len(spans), p=spans / spans.sum())
        self._now = min(
            self._events[span] + rng.random() * spans[span], np.nextafter(self._events[span + 1], 0)
        )
        self._followed = np.full(config.num_users, -1)
        return self._motion(config, users, rng)

    def step(self, config: Config, users: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        before = self._followed.copy()
        self._now += config.block_duration
        starts_over = self._now >= self._events[-1]
        if starts_over:
            self._now = self._events[0] + (self._now - self._events[0]) % (self._events[-1] - self._events[0])
            self._followed[:] = -1
        motion = self._motion(config, users, rng)
        self._jumped = (self._followed != before) | starts_over
        return motion

    def jumped(self) -> Array:
        return self._jumped

    def _motion(self, config: Config, users: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        now, followed = self._now, self._followed
        followed[self._departures[followed] <= now] = -1
        if len(idle := np.flatnonzero(followed < 0)):
            present = np.flatnonzero((self._arrivals <= now) & (now < self._departures))
            free = rng.permutation(np.setdiff1d(present, followed))[: len(idle)]
            followed[idle[: len(free)]] = free
        region = np.array([config.size_x, config.size_y])
        velocities = np.zeros_like(users)
        for k in np.flatnonzero(followed >= 0):
            first, last = self._firsts[followed[k]], self._lasts[followed[k]]
            i = first + np.searchsorted(self._times[first:last], now, "right") - 1
            velocities[k] = (self._points[i + 1] - self._points[i]) / (self._times[i + 1] - self._times[i])
            users[k] = region / 2 + self._points[i] + velocities[k] * (now - self._times[i])
        return np.clip(users, 0, region), velocities
