"""Two plain opponents: the best that fixed waveguides do, and a heuristic for moving them."""

import warnings

import numpy as np

from pass_gym._base.arrays import Array, Y
from pass_gym._envs.aiming import dealt_ranks
from pass_gym._envs.observation import Scene
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._search.layouts import THERE, nearest_reachable
from pass_gym._settings.config import Config, movable_mask
from pass_gym.baselines._policies.planning import walking
from pass_gym.baselines._policies.policy import WaveguidePolicy
from pass_gym.baselines._searches.typical import habits_of


class BestFixed(WaveguidePolicy):
    """The waveguides stand where they serve the room's users best on average.

    It is the system without motors, so it chooses the place of every waveguide, movable or not. A comparison
    starts it there. In an env that starts elsewhere it drives there first, and pays for that.
    """

    _fitted_to_users = True
    _name = "best-fixed"

    def __init__(self, config: Config, search_effort: int = SEARCH_EFFORT) -> None:
        super().__init__(config, search_effort)
        self.initial_layout = habits_of(config).layout

    def moves(self, scene: Scene, deterministic: bool) -> Array:
        config = self.config
        here = scene.placement.waveguides
        layout = np.array(self.initial_layout)
        away = np.abs(layout - here) > THERE * config.size_y
        if not away.any():
            return np.zeros_like(here)
        if (away & ~movable_mask(config)).any():
            warnings.warn(
                "best-fixed cannot reach its layout, because this env starts a waveguide that cannot move "
                "elsewhere. Make the env with initial_layout=policy.initial_layout.",
                stacklevel=4,
            )
        return nearest_reachable(config, here, layout) - here


class Chase(WaveguidePolicy):
    """The waveguides are dealt out evenly to the users in the order of y, and head for them at full speed.

    Two limits keep the motors from eating the blocks. They rest while every waveguide is near its goal, and
    while anyone walks they run for only a share of each block.
    """

    # Tuned on drawn rooms and the named scenarios together.
    _near = 0.3  # in heights
    _walking_share = 0.15

    def moves(self, scene: Scene, deterministic: bool) -> Array:
        config = self.config
        here = scene.placement.waveguides
        goals = np.sort(scene.users[..., Y], axis=1)[:, dealt_ranks(config)]
        moves = nearest_reachable(config, here, goals) - here
        is_far = np.abs(moves).max(axis=1, keepdims=True) > self._near * config.height
        share = np.where(walking(scene).any(axis=1, keepdims=True), self._walking_share, 1.0)
        reach = is_far * share * config.block_duration * config.waveguide_speed
        return np.clip(moves, -reach, reach)
