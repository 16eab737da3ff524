"""Learned agents. Needs the `agents` extra."""

from pass_gym._base import checks as _checks

_checks.require_extra("agents", "torch", "stable_baselines3")

from pass_gym._sb3.vec_env import make_vec_env  # noqa: E402
from pass_gym.agents._load import load  # noqa: E402
from pass_gym.agents._networks.pair import PairNetwork  # noqa: E402
from pass_gym.agents._train import train  # noqa: E402

__all__ = ["PairNetwork", "load", "make_vec_env", "train"]
