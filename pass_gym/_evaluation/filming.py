"""`render`, which makes a film of policies side by side on one episode."""

import contextlib
import importlib.util
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, MissingExtraError, integer
from pass_gym._base.files import writable_folder
from pass_gym._drawing.shot import Shot
from pass_gym._drawing.viewer import Viewer
from pass_gym._envs.single import PassEnv
from pass_gym._evaluation.env_maker import DEFAULT_STEPS, TEST_SEED, env_maker_for
from pass_gym._evaluation.play import play_with_callback
from pass_gym._evaluation.players import Player, player_for
from pass_gym._evaluation.room_policy import RoomPolicy
from pass_gym._evaluation.words import policies_for
from pass_gym._results.saving import replace_files
from pass_gym._settings.config import Config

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
    if path.suffix.lower() == ".mp4" and _COMMENT in path.read_bytes():
        return
    with contextlib.suppress(OSError), Image.open(path) as film:
        if film.info.get("comment") == _COMMENT:
            return
    raise InputError(
        f"{path} is not marked as a film of pass-gym, so it stays. Move it, or choose another name."
    )


def _write_gif(path: Path, picture: Callable[[int], Array], steps: int) -> None:
    from PIL import Image

    # The frames share a palette, so that only changes are stored.
    palette = Image.fromarray(picture(steps - 1)).quantize(128, Image.Quantize.MAXCOVERAGE)
    images = (Image.fromarray(picture(step)) for step in range(steps))
    frames = (image.quantize(palette=palette, dither=Image.Dither.NONE) for image in images)
    options: dict[str, Any] = {"duration": _FRAME_MS, "loop": 0, "optimize": True, "comment": _COMMENT}
    next(frames).save(path, save_all=True, append_images=frames, **options)


def _write_mp4(path: Path, picture: Callable[[int], Array], steps: int) -> None:
    from moviepy import VideoClip

    per_second = 1000 / _FRAME_MS

    def frame(seconds: float) -> Array:
        """Players need an even width and height."""
        pixels = picture(round(seconds * per_second))
        height, width, _ = pixels.shape
        return np.pad(pixels, [(0, height % 2), (0, width % 2), (0, 0)], "edge")

    clip = VideoClip(frame, duration=(steps + 0.5) / per_second)  # moviepy rounds the number of frames down
    options = ["-metadata", f"comment={_COMMENT.decode()}"]
    clip.write_videofile(str(path.absolute()), fps=per_second, ffmpeg_params=options, logger=None)


def _writer_for(path: Path) -> Callable[[Path, Callable[[int], Array], int], None]:
    writer = {".gif": _write_gif, ".mp4": _write_mp4}.get(path.suffix.lower())
    if writer is None or path.is_dir():
        raise InputError(f"A film's name must end in .gif or .mp4, and not be a folder's. Change {path}.")
    if writer is _write_mp4 and importlib.util.find_spec("moviepy") is None:
        raise MissingExtraError('An .mp4 needs moviepy. Run pip install "moviepy>=2", or name a .gif file.')
    return writer


def render(
    policies: Mapping[str, object],
    config: Config | str | gym.Env[Any, Any] | None = None,
    *,
    out: str | os.PathLike[str],
    seed: int = TEST_SEED,
    steps: int = DEFAULT_STEPS,
    search_effort: int | None = None,
) -> None:
    """Write a film of up to nine policies side by side on one episode. The arguments are as for `compare`.

    `out` is a `.gif`, or an `.mp4` if moviepy is installed.
    """
    from pass_gym._drawing.canvas import Canvas, carried

    path = Path(out)
    where = env_maker_for(config, steps, search_effort)
    room = where.config
    write = _writer_for(path)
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

    def picture(step: int) -> Array:
        return canvas.draw(*(shots[step] for shots in episodes))

    replace_files(path.parent, lambda place: write(place / path.name, picture, steps))
