"""RL Zoo reads `hyperparams` for `--conf-file pass_gym.zoo.sac`."""

from pass_gym.zoo import _values

hyperparams = _values("sac")
