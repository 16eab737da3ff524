"""Whether the user's code still pays what it did when a run began. Only playing it again can tell.

The baselines of the learning curve are too coarse for that: their searches break near ties by rounding, and
a release may improve them. So `run.json` keeps what a scripted baseline earns, which has no search.
"""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._base.terminal import alert
from pass_gym._envs.action import control_count
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._evaluation.generators import own_generators
from pass_gym._evaluation.identity import has_users_code
from pass_gym._runs.folders import WEIGHTS
from pass_gym._settings.config import Config
from pass_gym._version import __version__
from pass_gym.agents._load import read_trained
from pass_gym.agents._loading.archive import damaged
from pass_gym.agents._recipes import RECIPES
from pass_gym.agents._running import checkpoint as checkpoints
from pass_gym.agents._running import run_folder
from pass_gym.agents._running.run import RunSpec
from pass_gym.agents._running.validation import validate, validation_rooms
from pass_gym.agents._training.probes import exploring_rewards
from pass_gym.baselines import make_policy

_KEY = "scripted_rewards"
_EPISODES = 24
_ROUNDING = 1e-6
"""As a share of the rewards. The user's code may compute in float32."""
_NUDGES = 1e-12, 2e-12, 3e-12
_STEADY_BASELINE = "sparse-fpw"
"""The paper fixes it, so no release improves it."""


def with_scripted_rewards(spec: RunSpec) -> RunSpec:
    """If it has code of the user's, its settings gain the mean reward of each episode in each room."""
    rooms = validation_rooms(spec.config, spec.rooms)
    has_own_function = spec.rooms is not None and "fixed" not in spec.settings["rooms"]
    if not (has_own_function or any(map(has_users_code, rooms))):
        return spec
    rewards = [_earned(room, len(rooms)).tolist() for room in rooms]
    return spec._replace(settings={**spec.settings, _KEY: rewards})


def check_same_rewards(spec: RunSpec, runs: list[Path]) -> None:
    """For a spec `with_scripted_rewards`. A run that has saved nothing may go on with mended code."""
    if _KEY not in spec.settings:
        return
    stored = {run: run_folder.read_metadata(run) for run in runs if (run / run_folder.CHECKPOINT).exists()}
    ours = [run for run, metadata in stored.items() if _KEY in metadata and _is_of_this_release(metadata)]
    for run in ours:
        _check_script(spec, run, stored[run][_KEY])
    if stored and not ours:
        _check_curve(spec, next(iter(stored)))


def _is_of_this_release(metadata: dict[str, Any]) -> bool:
    versions = metadata.get("versions")
    return isinstance(versions, dict) and versions.get("pass-gym") == __version__


def _earned(room: Config, room_count: int) -> Array:
    with own_generators(0):
        return exploring_rewards(room, _EPISODES, EPISODE_STEPS // room_count).mean(axis=0)


def _check_script(spec: RunSpec, run: Path, stored: Any) -> None:
    played = np.array(spec.settings[_KEY])
    try:
        recorded = np.array(stored, float).reshape(played.shape)
    except (ValueError, TypeError):
        raise damaged(run_folder.metadata_file(run), f"it has no valid {_KEY}") from None
    rooms = validation_rooms(spec.config, spec.rooms)
    for room, then, now in zip(rooms, recorded, played, strict=True):
        gaps = np.abs(now - then)
        telling = gaps.argsort()[-2]  # in a single episode, rounding may have crossed a threshold
        beyond_rounding = gaps[telling] - _ROUNDING * np.abs(then).max()
        if beyond_rounding > 0 and beyond_rounding > 3 * _jitter(room, len(rooms), now):
            change = _change("a scripted baseline", then[telling], now[telling])
            raise _refusal(run, f"in one episode, {change}")


def _jitter(room: Config, room_count: int, earned: Array) -> float:
    """How far rounding alone moves an episode's reward, as when the user's code picks among equal rates."""
    nudged = [dataclasses.replace(room, height=room.height * (1 - nudge)) for nudge in _NUDGES]
    return max(np.abs(_earned(one, room_count) - earned).max() for one in nudged)


def _check_curve(spec: RunSpec, run: Path) -> None:
    """A run of another release has only its learning curve to go by."""
    checkpoint = checkpoints.read(run)
    curve = checkpoint.curve if checkpoint else []
    point = next((one for one in curve if one["policy"] == _STEADY_BASELINE), None)
    change = point and _change_at(spec, point, functools.partial(make_policy, _STEADY_BASELINE))
    if not (checkpoint and change):
        return
    # A rule's draws and whole numbers were wrong in 0.4.0. So only the agent, which has no rule, can confirm.
    if not control_count(spec.config) or _agent_earns_otherwise(spec, run, checkpoint):
        raise _refusal(run, change)
    alert(
        f"The run in {run} is from another release, and {change}. That release may have played the "
        "task's rule differently. If you have changed the task instead, train anew."
    )


def _agent_earns_otherwise(spec: RunSpec, run: Path, checkpoint: checkpoints.Checkpoint) -> bool:
    """False if the curve has no point for the saved weights."""
    last = checkpoint.curve[-1]
    weights = run / WEIGHTS
    trained = read_trained(weights, spec.config) if weights.exists() else None
    if trained is None or trained.steps != last["steps"]:
        return False
    agent = functools.partial(RECIPES[trained.recipe].agent, network=trained.network)
    return _change_at(spec, last, agent) is not None


def _change_at(spec: RunSpec, point: dict[str, Any], policy_for: Any) -> str | None:
    """None if the policy earns what the point says, within its interval or 1%. That covers near ties."""
    then = point["reward"]
    now = validate(spec.config, spec.rooms, point["policy"], policy_for)["reward"]
    if abs(now - then) <= max(point["reward_ci95"], 0.01 * abs(then)):
        return None
    return _change(point["policy"], then, now)


def _change(policy: str, then: float, now: float) -> str:
    return f"{policy} earned {then:.7g} and now earns {now:.7g}"


def _refusal(run: Path, change: str) -> InputError:
    return InputError(
        f"Your code, or what it reads, has changed since the run in {run} began: {change}. Undo the change "
        "to resume. To adapt the agent to it, train with init= (--init) into another --out."
    )
