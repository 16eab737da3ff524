"""RL Zoo reads `hyperparams` for `--conf-file pass_gym.zoo.td3`."""

from pass_gym.zoo import _values

hyperparams = _values("td3")
