"""Subclasses of `Policy` written for 0.1.0 override `_act` and `_blank_memory`.

Later ones may have helpers of those names, and such an old one may have an `act` that means something else.
Only the methods' parameters tell them apart, so those are read when the class is defined.
"""

import inspect
from typing import Any

_ARGUMENTS = {"act": 3, "blank_memory": 1, "moves": 2}


def _method(kind: type, name: str) -> Any:
    """As an instance would have it."""
    found = inspect.getattr_static(kind, name, None)
    return found.__get__(kind, kind) if inspect.isfunction(found) else getattr(kind, name, None)


def _takes(method: Any, count: int) -> bool:
    try:
        inspect.signature(method).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _is_users_hook(kind: type, name: str) -> bool:
    method = _method(kind, name)
    count = _ARGUMENTS[name]
    if not callable(method) or (getattr(method, "__module__", None) or "").startswith("pass_gym."):
        return False
    if "memory" in inspect.signature(method).parameters or _takes(method, count + 2):
        return True
    # An `act` that needs only the observation is a shorthand for `predict`.
    return _takes(method, count) and not (name == "act" and _takes(method, 1))


def _hook(kind: type, name: str, *others: str) -> str:
    private = _takes(_method(kind, "_" + name), _ARGUMENTS[name])
    return "_" + name if private and not any(_is_users_hook(kind, one) for one in (name, *others)) else name


def _private_act(self: Any, observations: Any, memory: Any, deterministic: bool) -> Any:
    return self._act(observations, memory, deterministic)


def adopt_private_hooks(kind: Any) -> None:
    """Note in `_hooks` which methods `predict` is to call, and let `_act` stand for the abstract `act`."""
    kind._hooks = _hook(kind, "blank_memory"), _hook(kind, "act", "moves")
    if hasattr(kind, "_act") and getattr(kind.act, "__isabstractmethod__", False):
        kind.act = _private_act
