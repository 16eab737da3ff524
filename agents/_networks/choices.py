"""What `PairNetwork`'s choices mean. Stored weights depend on every detail here.

A choice has 1 + 2N entries: the index of a move budget; each waveguide's anchor, which is a user, or K for
its own place; and each waveguide's offset from its anchor, in heights.
"""

import numpy as np

from pass_gym._base.arrays import HIGH, LOW, Array, Y
from pass_gym._envs.observation import Scene
from pass_gym._search.layouts import in_order
from pass_gym._search.limits import waveguide_limits
from pass_gym._settings.config import Config

BUDGETS = np.array([0, 0.025, 0.05, 0.1, 0.17, 0.3, 0.5, 1])
"""The shares of a block that the motors may use."""


def moves_of(config: Config, seen: Scene, choices: Array) -> Array:
    """Metres, (W, N). Waveguides cannot pass each other, so those that ask to swap their targets."""
    count = config.num_waveguides
    here = seen.placement.waveguides
    anchors = choices[:, 1 : 1 + count].astype(int)
    offsets = choices[:, 1 + count :]
    chosen = np.take_along_axis(seen.users[..., Y], np.minimum(anchors, config.num_users - 1), axis=1)
    wanted = np.where(anchors < config.num_users, chosen, here) + offsets * config.height
    reaches = BUDGETS[choices[:, :1].astype(int)] * config.block_duration * config.waveguide_speed
    limits = waveguide_limits(config, here, reaches)
    goals = in_order(config, np.clip(wanted, limits[..., LOW], limits[..., HIGH]))
    return np.where(choices[:, :1] > 0, goals - here, 0.0)
