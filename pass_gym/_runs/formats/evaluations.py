"""The `evaluations.npz` that Stable-Baselines3's `EvalCallback` writes."""

import zipfile
from pathlib import Path

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._runs.formats.curve import MOST_MEGABYTES, Curve, given_lengths

NAME = "evaluations.npz"
_ARRAYS = "timesteps", "results", "ep_lengths"


def _other_kind(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is not a log of EvalCallback: {cause}. Give the {NAME} that it wrote.")


def _arrays(path: Path) -> dict[str, Array]:
    try:
        with path.open("rb") as file:
            if not b"PK".startswith(file.read(2)):
                raise _other_kind(path, "it is no archive of NumPy")
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MOST_MEGABYTES * 10**6:
                raise _other_kind(path, f"it unpacks to more than {MOST_MEGABYTES} MB")
        with np.load(path, allow_pickle=False) as arrays:
            return {name: arrays[name].astype(float) for name in _ARRAYS if name in arrays}
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}. Check the path.") from None
    except (ValueError, TypeError, AttributeError) as error:
        raise _other_kind(path, f"its arrays are not plain numbers ({error})") from None
    except Exception as error:  # zipfile and zlib each have their own kinds
        raise InputError(f"{path} is cut off or damaged ({error}). Copy it again.") from None


def counted_on(path: Path, steps: Array) -> tuple[Array, tuple[str, ...]]:
    """The steps of evaluations since the first `learn()`, and a doubt if that took a change.

    Each `learn()` counts from 0 again. The callback does not, so its evaluations stay evenly spaced.
    """
    gaps = np.diff(steps)
    restarts = gaps <= 0
    if not restarts.any():
        return steps, ()
    # The first evaluation of a `learn()` comes within one spacing. A smaller gap thus spans two of them.
    spacing = gaps.max() if gaps.max() >= steps[1:][restarts].max() else steps[0]
    gaps[restarts | (steps[1:] <= spacing)] = spacing
    doubt = (
        f"The steps in {path} start again after {steps[restarts.argmax()]:,.0f}, as they do in a second "
        f"learn(). They are drawn as one training, with an evaluation every {spacing:,.0f} steps. If the "
        "callback served several agents, give each its own."
    )
    return np.cumsum([steps[0], *gaps]), (doubt,)


def _by_episode(array: Array) -> Array:
    """A batch of one env leaves a last axis of 1."""
    return array[..., 0] if array.shape[2:] == (1,) else array


def read(path: Path, episode_steps: int | None) -> Curve:
    arrays = _arrays(path)
    if "timesteps" not in arrays or "results" not in arrays:
        raise _other_kind(path, "it lacks the arrays timesteps and results")
    steps = arrays["timesteps"]
    returns = _by_episode(arrays["results"])
    if "ep_lengths" in arrays:
        lengths = _by_episode(arrays["ep_lengths"])
    else:
        lengths = given_lengths(path, returns, episode_steps)
    if returns.ndim != 2 or returns.shape != lengths.shape or steps.shape != returns.shape[:1]:
        raise _other_kind(path, f"its arrays have the shapes {steps.shape}, {returns.shape}, {lengths.shape}")
    if not (returns.shape[1] and np.isfinite(steps).all() and (lengths > 0).all()):
        raise _other_kind(path, "an evaluation has no step, no episode or an empty one")
    steps, doubts = counted_on(path, steps)
    return Curve(steps, (returns / lengths).mean(axis=1), {}, doubts=doubts)
