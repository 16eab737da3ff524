"""A GIF of policies side by side on one episode."""

import functools
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import gymnasium as gym

from pass_gym._base.checks import InputError, integer
from pass_gym._base.files import atomic, writable_folder
from pass_gym._drawing.shot import Shot
from pass_gym._drawing.viewer import Viewer
from pass_gym._envs.single import PassEnv
from pass_gym._envs.watching import watching
from pass_gym._evaluation.playing.actors import check_names
from pass_gym._evaluation.playing.arena import DEFAULT_STEPS, TEST_SEED, arena_of
from pass_gym._evaluation.playing.entering import playable
from pass_gym._evaluation.playing.episodes import Step, play
from pass_gym._evaluation.playing.isolation import with_own_generators
from pass_gym._evaluation.playing.words import policies_for
from pass_gym._settings.config import Config

MAX_POLICIES, MAX_FRAMES = 9, 1000
_FRAME_MS = 200


def _shots(config: Config, policy: object, seed: int, steps: int) -> list[Shot]:
    """One for each step of the episode."""
    viewer = Viewer(config)
    shots = []

    def watch(env: PassEnv, step: Step | None) -> None:
        if step is None:
            viewer.start(*env._in_view(0))
        else:
            viewer.add_block(*env._in_view(0), step["reward"], step.get("rate", 0.0), step["delay"])
            shots.append(viewer.shot)

    play(config, policy, seed, steps, watch)
    return shots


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
    arena = arena_of(config, steps)
    room = arena.config
    check_names(policies)
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise InputError(f"--out must name a .gif file, not {path}.")
    integer("The number of policies", len(policies), 1, MAX_POLICIES)
    seed = integer("seed", seed, 0)
    steps = integer("max_episode_steps", arena.episode_steps, 1, MAX_FRAMES)
    players = [playable(name, policy, arena) for name, policy in policies_for(policies, arena).items()]
    writable_folder(path.parent)
    with watching(arena.effort(search_effort)):
        episodes = [
            with_own_generators(room, player, seed, functools.partial(_shots, room, player, seed, steps))
            for player in players
        ]
    rates = [carried(room, shot)[-1] for episode in episodes for shot in episode]  # one scale all along
    canvas = Canvas(room, list(policies), rates, steps)

    def picture(step: int) -> Image.Image:
        return Image.fromarray(canvas.draw(*(shots[step] for shots in episodes)))

    palette = picture(-1).quantize(128, Image.Quantize.MAXCOVERAGE)  # shared, so only changes are stored
    frames = (picture(step).quantize(palette=palette, dither=Image.Dither.NONE) for step in range(steps))
    with atomic(path) as partial:
        next(frames).save(
            partial, save_all=True, append_images=frames, duration=_FRAME_MS, loop=0, optimize=True
        )
