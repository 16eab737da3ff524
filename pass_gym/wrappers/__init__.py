"""Wrappers with which stock RL algorithms learn to move waveguides and antennas.

Each is called as `Wrapper(env)`, on a single env or on a batch from `gym.make_vec`, and is accepted by
`agents.make_vec_env(wrappers=[...])`.
"""

from pass_gym.wrappers._actions import AimedAntennas, DiscreteMoves, FollowUsers
from pass_gym.wrappers._delay_ramp import DelayRamp
from pass_gym.wrappers._parts import split_observation
from pass_gym.wrappers._relative import RelativeObservation

__all__ = [
    "AimedAntennas",
    "DelayRamp",
    "DiscreteMoves",
    "FollowUsers",
    "RelativeObservation",
    "split_observation",
]
