"""The channel, the rates and `focus` on torch tensors, with gradients. Needs torch.

This is the model in its readable form, and gives the env's values. It covers the line of sight, attenuation,
boxes, `zf`, `rzf`, `mrt`, every power allocation and time slots. Leading batch axes broadcast.

A path is tens of thousands of radians long, which float32 cannot hold. So the work is always done in float64,
on the device of the arguments, and only the result is given their precision.

They take the hardware as exact, whatever `antenna_error` and `index_error` are, and know no clutter.
"""

from pass_gym._base import checks as _checks

_checks.require_extra("agents", "torch")

from pass_gym.differentiable._model import (  # noqa: E402
    channel,
    focus,
    user_rates,
)

__all__ = ["channel", "focus", "user_rates"]
