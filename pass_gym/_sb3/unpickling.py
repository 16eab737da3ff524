"""Opens the pickles of Stable-Baselines3, and lets them name nothing but data and the libraries' layers."""

import io
import pickle
from typing import Any

_NUMPYS = {
    *("ndarray", "dtype", "_reconstruct", "_frombuffer", "scalar"),
    *("__generator_ctor", "__bit_generator_ctor", "PCG64", "SeedSequence", "__pyx_unpickle_SeedSequence"),
}
_NUMPYS_MODULES = {
    *("numpy", "numpy._core.multiarray", "numpy._core.numeric", "numpy.core.multiarray"),
    *("numpy.core.numeric", "numpy.random._pickle", "numpy.random._pcg64", "numpy.random.bit_generator"),
}
_DATA = {
    ("collections", "OrderedDict"),
    ("stable_baselines3.common.running_mean_std", "RunningMeanStd"),
    ("stable_baselines3.common.vec_env.vec_normalize", "VecNormalize"),
    ("gymnasium.vector.vector_env", "AutoresetMode"),
}
_LIBRARIES = ("gymnasium.spaces.", "torch.nn.modules.", "torch.optim.", "stable_baselines3.", "sb3_contrib.")


class NeedsCodeError(Exception):
    """Its argument is the name of what the pickle would call."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _DATA or (module in _NUMPYS_MODULES and name in _NUMPYS):
            return super().find_class(module, name)
        if module.startswith(_LIBRARIES) and name.isidentifier():
            found = super().find_class(module, name)
            if _is_part_of_a_network(found):
                return found
        raise NeedsCodeError(f"{module}.{name}")


def _is_part_of_a_network(found: Any) -> bool:
    import gymnasium
    import torch

    kinds = gymnasium.Space, torch.nn.Module, torch.optim.Optimizer
    return isinstance(found, type) and issubclass(found, kinds) and found.__module__.startswith(_LIBRARIES)


def unpickled(content: bytes) -> Any:
    return _Unpickler(io.BytesIO(content)).load()
