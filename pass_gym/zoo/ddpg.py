"""RL Zoo reads `hyperparams` for `--conf-file pass_gym.zoo.ddpg`."""

from pass_gym.zoo import _values

hyperparams = _values("ddpg")
