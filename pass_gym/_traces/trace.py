"""Recorded pedestrians as a mobility model."""

import copy
import hashlib
import math
from typing import Any, Self

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._settings.config import Config, FixedModel


class Trace(FixedModel):
    """What `load_trace` returns: pass it as `mobility=`.

    Each of the K users follows one person until that person leaves, and then a random other who is
    present. While nobody is free, the user stands where they were. At its end the recording starts over.

    Attributes:
        people: How many the file has.
        duration: Seconds from its first sample to its last.
        size: The extent of the scene in x and y, in metres.
        median_speed: In m/s: between consecutive samples; over a second if positions are as coarse as the
            steps; of the legs walked in a file of waypoints.
        most_present: The most people who are in the scene together.
        left_out: How many vehicles, cyclists and passengers the file also has.
        reading: How the file was read, in words.
    """

    left_out = 0
    reading = ""

    def __init__(self, times: Array, points: Array, firsts: Array, people: int, median_speed: float) -> None:
        """Samples sorted by visit, then time; `firsts` has the index at which each visit begins."""
        low, high = points.min(axis=0), points.max(axis=0)
        self._times, self._points = times - times.min(), points - (low + high) / 2
        lasts = np.append(firsts[1:], len(times)) - 1
        firsts, lasts = firsts[lasts > firsts], lasts[lasts > firsts]
        # An order that depends on neither the rows' order nor the people's names.
        order = np.lexsort((*points[lasts].T, times[lasts], *points[firsts].T, times[firsts]))
        self._firsts, self._lasts = firsts[order], lasts[order]
        self._arrivals, self._departures = self._times[self._firsts], self._times[self._lasts]
        self._events = np.unique([self._arrivals, self._departures])
        arrived, departed = (
            np.searchsorted(np.sort(t), self._events[:-1], "right")
            for t in (self._arrivals, self._departures)
        )
        self._present = arrived - departed  # between one event and the next

        self.people, self.median_speed, self.most_present = people, median_speed, int(self._present.max())
        self.duration, self.size = float(self._times.max()), tuple((high - low).tolist())
        digest = hashlib.sha256(np.sort(np.column_stack([self._times, self._points]), axis=0).tobytes())
        self.description = f"trace {digest.hexdigest()[:12]} of {people} people over {self.duration:g} s"
        self._now, self._followed = 0.0, np.empty(0, int)

    def __repr__(self) -> str:
        others = f"; left out {self.left_out} not on foot" if self.left_out else ""
        return (
            f"<{self.description}, {self.size[0]:.1f} m by {self.size[1]:.1f} m, at most {self.most_present} "
            f"together, median speed {self.median_speed:.2f} m/s{others}>"
        )

    def __deepcopy__(self, memo: Any) -> Self:
        """Episodes share the recording."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), _followed=self._followed.copy())
        return other

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(copy.deepcopy(state))  # unpickled arrays may be read-only or shared

    def _tracks(self) -> list[Array]:
        """The points of each visit, in metres from the scene's corner."""
        points = self._points - self._points.min(axis=0)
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
        spans = np.diff(self._events) * (self._present >= config.num_users)
        span = rng.choice(len(spans), p=spans / spans.sum())
        self._now = min(
            self._events[span] + rng.random() * spans[span], np.nextafter(self._events[span + 1], 0)
        )
        self._followed = np.full(config.num_users, -1)
        return self._motion(config, users, rng)

    def step(self, config: Config, users: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        self._now += config.block_duration
        if self._now >= self._events[-1]:
            self._now = self._events[0] + (self._now - self._events[0]) % (self._events[-1] - self._events[0])
            self._followed[:] = -1
        return self._motion(config, users, rng)

    def _motion(self, config: Config, users: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        now, followed = self._now, self._followed
        followed[self._departures[followed] <= now] = -1
        if len(idle := np.flatnonzero(followed < 0)):
            present = np.flatnonzero((self._arrivals <= now) & (now < self._departures))
            free = rng.permutation(np.setdiff1d(present, followed))[: len(idle)]
            followed[idle[: len(free)]] = free
        region, velocities = np.array([config.size_x, config.size_y]), np.zeros_like(users)
        for k in np.flatnonzero(followed >= 0):
            first, last = self._firsts[followed[k]], self._lasts[followed[k]]
            i = first + np.searchsorted(self._times[first:last], now, "right") - 1
            velocities[k] = (self._points[i + 1] - self._points[i]) / (self._times[i + 1] - self._times[i])
            users[k] = region / 2 + self._points[i] + velocities[k] * (now - self._times[i])
        return np.clip(users, 0, region), velocities
