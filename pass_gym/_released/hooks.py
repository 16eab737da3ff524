"""Subclasses of `Policy` written for 0.1.0 override `_act` and `_blank_memory`."""

from typing import Any


def adopt_private_hooks(policy_class: Any) -> None:
    """Let `_act` stand for the abstract `act`. Comparisons gave such a subclass one episode at a time."""
    if hasattr(policy_class, "_act"):
        policy_class.batched = False
    if hasattr(policy_class, "_act") and getattr(policy_class.act, "__isabstractmethod__", False):
        policy_class.act = policy_class._act


def hook(policy: Any, name: str) -> Any:
    """The private hook comes first: such a subclass may have a method `act` that means something else."""
    return getattr(policy, "_" + name, None) or getattr(policy, name)
