"""Names a config or a policy by its content, as far as that is pass-gym's own.

What a user's code does cannot be known, so such code counts only by its name.
"""

import hashlib
import json
import sys
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from pass_gym._settings.config import Config, describe, name_of

_PLAIN = (type(None), bool, int, float, complex, str, bytes)
_MAKERS_OF_LAYERS = ("pass_gym", "torch", "stable_baselines3")


class Identity(NamedTuple):
    digest: str
    """It is the same in every process."""
    has_users_code: bool
    """If it has, equal digests prove nothing."""


def identify(value: object) -> Identity:
    foreign: list[Any] = []
    try:
        content = json.dumps(_content(value, foreign))
    except RecursionError:  # none of ours holds itself
        return Identity("", True)
    return Identity(hashlib.sha256(content.encode()).hexdigest(), bool(foreign))


def has_users_code(config: Config) -> bool:
    """Whether it holds a function, a task or a mobility model that is not pass-gym's own."""
    return identify(config).has_users_code


def _package_of(value: object) -> str:
    return str(type(value).__module__).partition(".")[0]


def _content(value: Any, foreign: list[Any]) -> Any:
    """Return the content as JSON values. What is not known to be pass-gym's own is added to `foreign`."""
    torch = sys.modules.get("torch")
    if type(value) in _PLAIN or isinstance(value, np.generic):
        return repr(value)
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
    if type(value) is np.random.Generator:
        return _content(value.bit_generator.state, foreign)
    if type(value) in (list, tuple) or (isinstance(value, tuple) and _package_of(value) == "pass_gym"):
        return [_content(part, foreign) for part in value]
    if type(value) is dict:
        return [_content(item, foreign) for item in value.items()]
    if torch is not None and isinstance(value, torch.nn.Module):
        foreign.append(value)  # unlike one that an agent of ours holds
        return _network(value, foreign)
    if isinstance(value, Config):
        return _config(value, foreign)
    if _package_of(value) == "pass_gym" and not getattr(value, "_has_foreign_model", False):
        return [type(value).__module__, type(value).__qualname__, _object(value, foreign)]
    foreign.append(value)
    return str(name_of(value))


def _object(value: object, foreign: list[object]) -> Any:
    """Our agents hold their network as `_network`."""
    attributes = dict(vars(value))
    network = attributes.pop("_network", None)
    return [_attributes(attributes, foreign), None if network is None else _network(network, foreign)]


def _attributes(attributes: Mapping[str, object], foreign: list[object]) -> Any:
    return [[name, _content(attributes[name], foreign)] for name in sorted(attributes)]


def _config(config: Config, foreign: list[object]) -> Any:
    """The description adds the fields of a user's task."""
    if type(config) is not Config:
        foreign.append(config)
    return [describe(config), _attributes(vars(config), foreign)]


def _network(network: Any, foreign: list[object]) -> Any:
    layers = []
    for layer in network.modules():
        is_altered = layer._forward_hooks or layer._forward_pre_hooks or "forward" in vars(layer)
        if is_altered or _package_of(layer) not in _MAKERS_OF_LAYERS:
            foreign.append(layer)
        layers.append(type(layer).__qualname__)
    weights = {name: tensor.detach().cpu().numpy() for name, tensor in network.state_dict().items()}
    return [layers, _attributes(weights, foreign)]
