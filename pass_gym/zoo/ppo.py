"""RL Zoo reads `hyperparams` for `--conf-file pass_gym.zoo.ppo`."""

from pass_gym.zoo import _values

hyperparams = _values("ppo")
