"""Remembers what a picture of one env needs, and puts pictures in a window."""

import copy
import logging
import weakref
from typing import Any

from pass_gym._base.arrays import Array
from pass_gym._base.files import Json
from pass_gym._drawing.shot import STRIP_BLOCKS, Shot, user_levels
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config

_TRAIL_BLOCKS = 12


class Viewer:
    def __init__(self, config: Config) -> None:
        self._config = config
        self._canvas: Any = None
        self._window: Any = None

    def save(self) -> dict[str, Any] | None:
        """What it remembers, as plain values."""
        if not hasattr(self, "shot"):
            return None
        coming = {"coming": self._coming, "coming_levels": self._coming_levels}
        return {**self.shot._asdict(), "placement": vars(self.shot.placement), **coming}

    def restore(self, saved: Json | None) -> None:
        if saved is not None:
            saved = copy.deepcopy(saved)
            self._coming = saved.pop("coming")
            self._coming_levels = saved.pop("coming_levels", ())
            saved.pop("last_move", None)  # of format version 1
            self.shot = Shot(**{**saved, "placement": Placement(**saved["placement"])})

    def start(self, users: Array, placement: Placement, state: Array, clutter: Array) -> None:
        levels = user_levels(self._config, state)
        self.shot = Shot(0, 0.0, (users,), placement, (), (), levels, clutter)
        self._coming = users
        self._coming_levels = levels

    def walk_to(self, users: Array) -> None:
        """Show the users of the block that is recorded next here, and not where it began."""
        self._coming = users

    def add_block(
        self, coming: Array, placement: Placement, state: Array, reward: float, rate: float, delay: float
    ) -> None:
        """`coming` are the users of the next block, and `state` is the task's for that block."""
        shot = self.shot
        rate, delay = (rate, delay) if self._config.task is None else (reward, 0.0)
        self.shot = Shot(
            shot.block + 1,
            shot.mean_reward + (reward - shot.mean_reward) / (shot.block + 1),
            (*shot.trail, self._coming)[-_TRAIL_BLOCKS:],
            placement,
            (*shot.rates, rate)[-STRIP_BLOCKS:],
            (*shot.delays, delay)[-STRIP_BLOCKS:],
            self._coming_levels,
            shot.clutter,
        )
        self._coming = coming
        self._coming_levels = user_levels(self._config, state)

    def frame(self) -> Array:
        from pass_gym._drawing.canvas import Canvas

        if self._canvas is None:
            self._canvas = Canvas(self._config)
        return self._canvas.draw(self.shot)

    def show(self, seconds: float) -> None:
        from matplotlib import pyplot

        frame = self.frame()
        if self._window is None:
            figure = pyplot.figure(figsize=(frame.shape[1] / 100, frame.shape[0] / 100), dpi=100)
            axes = figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._window = axes.imshow(frame)
            self._close_window = weakref.finalize(self, pyplot.close, figure)  # even if no one closes the env
            self._close_window.atexit = False
            if figure.canvas.required_interactive_framework:
                figure.show()
            else:
                logging.getLogger("pass_gym").warning("Matplotlib cannot open a window here: use rgb_array.")
        self._window.set_data(frame)
        figure = self._window.figure
        if figure.canvas.required_interactive_framework and pyplot.fignum_exists(figure.number):
            figure.canvas.draw_idle()
            figure.canvas.start_event_loop(seconds)

    def close(self) -> None:
        if self._window is not None:
            self._close_window()
        self._canvas = self._window = None
