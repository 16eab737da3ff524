"""Whether the user's code still pays what it did when a run began. Only playing it again can tell.

The baselines of the learning curve are too coarse for that: their searches break near ties by rounding, and
a release may improve them. So `run.json` keeps what a scripted baseline earns, which has no search.
"""

import dataclasses
from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._base.terminal import alert
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._evaluation.identity import has_users_code
from pass_gym._evaluation.play import own_generators
from pass_gym._settings.config import Config
from pass_gym.agents._running import folder
from pass_gym.agents._running.rooms import validation_rooms
from pass_gym.agents._running.run import RunSpec
from pass_gym.agents._training.probes import exploring_rewards
from pass_gym.agents._weights import damaged

_KEY = "scripted_rewards"
_EPISODES = 24
_ROUNDING = 1e-6
"""Rounding may explain this share of the rewards. The user's code may compute in float32."""
_NUDGES = 1e-12, 2e-12, 3e-12


def with_scripted_rewards(spec: RunSpec) -> RunSpec:
    """Return the spec.

    With code of the user's, its settings gain the mean reward of each episode in each room.
    """
    rooms = validation_rooms(spec.config, spec.rooms)
    has_own_function = spec.rooms is not None and "fixed" not in spec.settings["rooms"]
    if not (has_own_function or any(map(has_users_code, rooms))):
        return spec
    rewards = [_earned(room, len(rooms)).tolist() for room in rooms]
    return spec._replace(settings={**spec.settings, _KEY: rewards})


def check_same_rewards(spec: RunSpec, runs: list[Path]) -> None:
    """Refuse runs whose rewards have changed.

    The spec must be one `with_scripted_rewards`. A run that has saved nothing may go on with mended code.
    """
    if _KEY not in spec.settings:
        return
    for run in runs:
        if not (run / folder.CHECKPOINT).exists():
            continue
        metadata = folder.read_metadata(run)
        if _KEY in metadata:
            _check_script(spec, run, metadata[_KEY])
        else:
            alert(f"The run in {run} keeps no rewards by which a change of your code could be noticed.")


def _earned(room: Config, room_count: int) -> Array:
    with own_generators(0):
        return exploring_rewards(room, _EPISODES, EPISODE_STEPS // room_count).mean(axis=0)


def _check_script(spec: RunSpec, run: Path, stored: object) -> None:
    played = np.array(spec.settings[_KEY])
    try:
        recorded = np.array(stored, float).reshape(played.shape)
    except (ValueError, TypeError):
        raise damaged(folder.metadata_file(run), f"it has no valid {_KEY}") from None
    rooms = validation_rooms(spec.config, spec.rooms)
    for room, then, now in zip(rooms, recorded, played, strict=True):
        gaps = np.abs(now - then)
        telling = gaps.argsort()[-2]  # in a single episode, rounding may have crossed a threshold
        beyond_rounding = gaps[telling] - _ROUNDING * np.abs(then).max()
        if beyond_rounding > 0 and beyond_rounding > 3 * _jitter(room, len(rooms), now):
            raise InputError(
                f"Your code, what it reads, or pass-gym has changed since the run in {run} began: in one "
                f"episode, a scripted baseline earned {then[telling]:.7g} and now earns {now[telling]:.7g}. "
                "Undo the change to resume. To adapt the agent to it, train with init= (--init) into another "
                "--out."
            )


def _jitter(room: Config, room_count: int, earned: Array) -> float:
    """How far rounding alone moves an episode's reward, as when the user's code picks among equal rates."""
    nudged = [dataclasses.replace(room, height=room.height * (1 - nudge)) for nudge in _NUDGES]
    return max(np.abs(_earned(one, room_count) - earned).max() for one in nudged)
