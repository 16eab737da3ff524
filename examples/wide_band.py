"""A band of 400 MHz as a `path_model`, in which short rows of antennas win.

`python wide_band.py [EPISODES STEPS]`
Each block is scored at one frequency of the band, so the mean reward is the rate over all of it. Our
search finds the length of its rows by trying. With `span=100` they are as long as in a narrow band.
"""

import dataclasses
import sys

import numpy as np

import pass_gym


@dataclasses.dataclass(frozen=True)
class Band:
    room: pass_gym.Config
    width_ghz: float = 0.4

    def __call__(self, placement, users, rng):
        room = self.room
        shift = self.width_ghz * rng.uniform(-0.5, 0.5) / room.frequency_ghz
        dx = placement.antennas - users[:, 0, None, None]
        dy = placement.waveguides[:, None] - users[:, 1, None, None]
        lengths = np.sqrt(dx**2 + dy**2 + room.height**2) + room.refractive_index * placement.antennas
        return np.exp(-2j * np.pi * shift * lengths / room.wavelength) / (1 + shift)


if __name__ == "__main__":
    episodes, steps = map(int, sys.argv[1:] or (10, 200))
    room = pass_gym.SCENARIOS["paper"]
    config = dataclasses.replace(room, path_model=Band(room))
    policies = {name: name for name in ("delay-aware", "lookahead", "lookahead:span=100")}
    pass_gym.compare(policies, config, episodes=episodes, steps=steps, out="results/band")
