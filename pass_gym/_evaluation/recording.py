"""`record` and `render`, which keep every step of a policy's episodes: as arrays, or as a film."""

import contextlib
import itertools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, integer
from pass_gym._base.files import writable_folder
from pass_gym._drawing.shot import Shot
from pass_gym._drawing.viewer import Viewer
from pass_gym._envs.single import PassEnv
from pass_gym._envs.step import INFO_KEYS
from pass_gym._evaluation.env_maker import DEFAULT_STEPS, TEST_SEED, env_maker_for
from pass_gym._evaluation.play import play_with_callback
from pass_gym._evaluation.players import Player, player_for
from pass_gym._evaluation.room_policy import RoomPolicy
from pass_gym._evaluation.words import policies_for, policy_for
from pass_gym._results.saving import replace_files
from pass_gym._settings.config import Config

# Keeps all that happens in a policy's episodes, for people's own figures.

MAX_NUMBERS = 2**28


def record(
    policy: Any,
    config: Config | str | gym.Env[Any, Any] | None = None,
    *,
    episodes: int = 20,
    steps: int = DEFAULT_STEPS,
    seed: int = TEST_SEED,
    search_effort: int | None = None,
) -> dict[str, Array]:
    """Play a policy, and return arrays whose first two axes are the episode and the step.

    The arguments and the episodes are those of `compare`. Each step describes the block that earned its
    reward.

    | key | further axes | meaning |
    |---|---|---|
    | `reward` | | The env's |
    | `rates` | K | Each user's, in bit/s/Hz, before the delay is taken off. See `tasks.Outcome` |
    | `delay` | | The seconds that the motors took |
    | `users` | K, 2 | Their true positions |
    | `waveguides` | N | Their y |
    | `antennas` | N, L | Their x |
    | a task's metrics | | Each by its name |
    """
    where = env_maker_for(config, steps, search_effort)
    room = where.config
    first = integer("seed", seed, 0)
    size = integer("episodes", episodes, 1), where.steps
    count, people = room.num_waveguides, room.num_users
    player = player_for("policy", policy_for(policy, where), where)
    shapes = {
        **{"reward": (), "rates": (people,), "delay": (), "users": (people, 2)},
        **{"waveguides": (count,), "antennas": (count, room.antennas_per_waveguide)},
    }
    if (numbers := size[0] * size[1] * sum(int(np.prod(shape)) for shape in shapes.values())) > MAX_NUMBERS:
        raise InputError(
            f"That record would hold {numbers:,} numbers, and the limit is {MAX_NUMBERS:,}. Record fewer "
            "episodes at a time, and go on with seed=."
        )
    arrays = {name: np.empty(size + shape) for name, shape in shapes.items()}
    places = itertools.product(*map(range, size))

    def keep(env: Any, step: dict[str, float] | None, memory: object) -> None:
        if step is None:
            return
        block = env.last_block
        values = {**vars(block), **vars(block.placement), **step}
        arrays.update({name: np.empty(size) for name in step if name not in (*arrays, *INFO_KEYS)})
        if block.rates is None:
            arrays.pop("rates", None)
        place = next(places)
        for name, array in arrays.items():
            array[place] = values[name]

    play_with_callback("policy", player, range(first, first + size[0]), keep)
    return arrays


# A GIF of policies side by side on one episode.

MAX_POLICIES, MAX_FRAMES = 9, 1000
_FRAME_MS = 200
_COMMENT = b"Made by pass-gym"


def _shots(name: str, player: Player, config: Config, seed: int) -> list[Shot]:
    """One for each step of the episode."""
    viewer = Viewer(config)
    policy = player.policy
    shots = []

    def keep(env: PassEnv, step: dict[str, float] | None, memory: Any) -> None:
        if step is None:
            viewer.start(*env._in_view(0), env.clutter)
        else:
            viewer.add_block(*env._in_view(0), step["reward"], step.get("rate", 0.0), step["delay"])
            believed = policy._chances_of_a_box(memory) if isinstance(policy, RoomPolicy) else None
            shots.append(viewer.shot._replace(believed=believed))

    play_with_callback(name, player, range(seed, seed + 1), keep)
    return shots


def _check_replaceable(path: Path) -> None:
    from PIL import Image

    if not path.exists():
        return
    with contextlib.suppress(OSError), Image.open(path) as film:
        if film.info.get("comment") == _COMMENT:
            return
    raise InputError(
        f"{path} is not marked as a film of pass-gym, so it stays. Move it, or choose another name."
    )


def render(
    policies: Mapping[str, object],
    config: Config | str | gym.Env[Any, Any] | None = None,
    *,
    out: str | os.PathLike[str],
    seed: int = TEST_SEED,
    steps: int = DEFAULT_STEPS,
    search_effort: int | None = None,
) -> None:
    """Write a GIF of up to nine policies side by side on one episode. The arguments are as for `compare`."""
    from PIL import Image

    from pass_gym._drawing.canvas import Canvas, carried

    path = Path(out)
    where = env_maker_for(config, steps, search_effort)
    room = where.config
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise InputError(f"--out must name a .gif file, not {path}.")
    _check_replaceable(path)
    seed = integer("seed", seed, 0)
    steps = integer("max_episode_steps", where.steps, 1, MAX_FRAMES)
    policies = policies_for(policies, where)
    integer("The number of policies", len(policies), 1, MAX_POLICIES)
    players = {name: player_for(name, policy, where) for name, policy in policies.items()}
    writable_folder(path.parent)
    episodes = [_shots(name, player, room, seed) for name, player in players.items()]
    rates = [carried(room, shot)[-1] for episode in episodes for shot in episode]  # one scale all along
    has_belief = any(episode[0].believed is not None for episode in episodes)
    canvas = Canvas(room, list(policies), rates, steps, has_belief)

    def picture(step: int) -> Image.Image:
        return Image.fromarray(canvas.draw(*(shots[step] for shots in episodes)))

    palette = picture(-1).quantize(128, Image.Quantize.MAXCOVERAGE)  # shared, so only changes are stored
    frames = (picture(step).quantize(palette=palette, dither=Image.Dither.NONE) for step in range(steps))
    options: dict[str, Any] = {"duration": _FRAME_MS, "loop": 0, "optimize": True, "comment": _COMMENT}
    first = next(frames)
    replace_files(
        path.parent,
        lambda place: first.save(place / path.name, save_all=True, append_images=frames, **options),
    )
