"""Subclasses of `Policy` written for 0.1.0 override `_act` and `_blank_memory`.

Later ones may have helpers of those names, and such an old one may have an `act` that means something else.
The methods' parameters tell them apart.
"""

import inspect
from typing import Any

_ARGUMENTS = {"act": 3, "blank_memory": 1, "moves": 2}


def _takes(method: Any, count: int) -> bool:
    try:
        inspect.signature(method).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _is_users_hook(policy: Any, name: str) -> bool:
    method = getattr(policy, name, None)
    if not callable(method) or (getattr(method, "__module__", None) or "").startswith("pass_gym."):
        return False
    count = _ARGUMENTS[name]
    if "memory" in inspect.signature(method).parameters or _takes(method, count + 2):
        return True
    # An `act` that needs only the observation is a shorthand for `predict`.
    return _takes(method, count) and not (name == "act" and _takes(method, 1))


def hook(policy: Any, name: str) -> Any:
    """The method `name`, or the private one if that is what the policy's class overrides."""
    if hasattr(type(policy), "_" + name) and _takes(private := getattr(policy, "_" + name), _ARGUMENTS[name]):
        public = ("act", "moves") if name == "act" else (name,)
        if not any(_is_users_hook(policy, one) for one in public):
            return private
    return getattr(policy, name)


def _private_act(self: Any, observations: Any, memory: Any, deterministic: bool) -> Any:
    return self._act(observations, memory, deterministic)


def adopt_private_hooks(policy_class: Any) -> None:
    """Let `_act` stand for the abstract `act`."""
    if hasattr(policy_class, "_act") and getattr(policy_class.act, "__isabstractmethod__", False):
        policy_class.act = _private_act
