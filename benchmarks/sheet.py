"""Draws the benchmark's rooms on one sheet: `python -m benchmarks.sheet` writes results/rooms.png."""

from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from benchmarks.timing import ENV_ID
from pass_gym import BENCHMARK_ROOMS, Config
from pass_gym._base.files import writable_folder
from pass_gym._drawing import plots
from pass_gym._settings.config import movable_mask, slot_count

MOVABLE = "#0072B2"
FIXED = "0.35"
USERS = "#D55E00"
TRAIL_SECONDS = 60


def draw(axes: Any, name: str, room: Config) -> None:
    env: Any = gym.make(ENV_ID, config=room, block_duration=1).unwrapped
    env.reset(seed=list(BENCHMARK_ROOMS).index(name))
    tracks = []
    for _ in range(TRAIL_SECONDS):
        tracks.append(env.users)
        env.step(np.zeros(env.action_space.shape))
    plots.draw_boxes(axes, room.obstacles)
    for y, movable in zip(env.placement.waveguides, movable_mask(room), strict=True):
        style = {"color": MOVABLE} if movable else {"color": FIXED, "linestyle": "--"}
        label = "Movable waveguide" if movable else "Fixed waveguide"
        axes.plot([0, room.size_x], [y, y], linewidth=0.8, clip_on=False, label=label, **style)
    axes.plot(*np.transpose(tracks, (2, 0, 1)), color=USERS, linewidth=0.6, alpha=0.6)
    axes.plot(*tracks[-1].T, "o", color=USERS, markersize=3, label="User, with the last minute's track")
    slots = f" in {slot_count(room)} slots" * (slot_count(room) > 1)
    axes.set_title(
        f"{name}: {room.size_x:.0f} × {room.size_y:.0f} m\n"
        f"N = {room.num_waveguides}, K = {room.num_users}{slots}\n{room.mobility}, {room.user_speed:.1f} m/s",
        fontsize=7.5,
    )
    side = max(room.size_x, room.size_y) * 0.51
    axes.plot(
        [0, room.size_x, room.size_x, 0, 0], [0, 0, room.size_y, room.size_y, 0], "0.7", lw=0.5, zorder=0
    )
    middle = room.size_x / 2, room.size_y / 2
    axes.set(xlim=(middle[0] - side, middle[0] + side), ylim=(middle[1] - side, middle[1] + side), aspect=1)
    axes.set_axis_off()


if __name__ == "__main__":
    with plots.figure(writable_folder(Path("results")) / "rooms", 10.5, 8.2) as figure:
        legend: dict[str, Any] = {}
        for axes, (name, room) in zip(figure.subplots(4, 6).flat, BENCHMARK_ROOMS.items(), strict=True):
            draw(axes, name, room)
            legend.update(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
        figure.legend(legend.values(), legend, loc="outside lower center", ncols=4)
