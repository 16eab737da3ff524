"""A model of Stable-Baselines3, with all that it brings from its training."""

import copy
import io
import os
import pickle
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._sb3.training import Training, Wrapping, WrongEnvError, is_sb3s, other_settings, training_in
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config
from pass_gym.wrappers._actions import shares_space
from pass_gym.wrappers._ready import PAPER_ID, READY_IDS
from pass_gym.wrappers._relative import relative_space, summary_space

# Opens the pickles of Stable-Baselines3, and lets them name nothing but data and the libraries' layers.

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
    """A pickle would call the code that this error's argument names."""


class _Unpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> Any:
        if (module, name) in _DATA or (module in _NUMPYS_MODULES and name in _NUMPYS):
            return super().find_class(module, name)
        if module.startswith(_LIBRARIES) and name.isidentifier():
            found = super().find_class(module, name)
            if _is_part_of_a_network(found):
                return found
        raise NeedsCodeError(f"{module}.{name}")


def _is_part_of_a_network(found: object) -> bool:
    import gymnasium
    import torch

    kinds = gymnasium.Space, torch.nn.Module, torch.optim.Optimizer
    return isinstance(found, type) and issubclass(found, kinds) and found.__module__.startswith(_LIBRARIES)


def unpickled(content: bytes) -> Any:
    return _Unpickler(io.BytesIO(content)).load()


# The statistics of Stable-Baselines3's `VecNormalize`, without which a model is scored wrongly.


class Statistics:
    """A `VecNormalize` as it stands now. Its own pickling works only while it has an env."""

    def __init__(self, envs: Any) -> None:
        self._kind = type(envs)
        self.observation_space = envs.observation_space
        kept = {
            name: value
            for name, value in vars(envs).items()
            if name not in ("venv", "class_attributes", "returns")
        }
        self._state = copy.deepcopy({**kept, "training": False, "norm_reward": False})

    @property
    def running_mean(self) -> Any:
        return self._state["obs_rms"]

    def _frozen(self) -> Any:
        frozen = object.__new__(self._kind)
        frozen.__setstate__(dict(self._state))
        return frozen

    def around(self, envs: Any) -> Any:
        frozen = self._frozen()
        frozen.set_venv(envs)
        frozen.action_space = envs.action_space  # it would keep that of the training
        return frozen

    def __call__(self, observations: object) -> Any:
        return self._frozen().normalize_obs(observations)


def read_vec_normalize(path: Path) -> Any:
    try:
        found = unpickled(path.read_bytes())
    except NeedsCodeError as error:
        raise InputError(
            f"{path} would run the code {error}, and pass-gym runs none from a file. If you trust it, open "
            "it with VecNormalize.load, and pass that as normalization=."
        ) from None
    except Exception as error:  # unpickling can raise anything
        found = error
    if not is_sb3s(found, "VecNormalize"):
        raise InputError(f"{path} holds no VecNormalize ({found!r:.200}). Save it with envs.save(path).")
    return found


def given_statistics(given: Any) -> Statistics | None:
    """Get the statistics from the argument `normalization`. None if the model takes raw observations."""
    if given is False:
        return None
    if isinstance(given, Statistics):
        return given
    if isinstance(given, str | os.PathLike):
        given = read_vec_normalize(Path(given))
    if not is_sb3s(given, "VecNormalize"):
        raise InputError(f"normalization must be a VecNormalize, its saved file or False, not {given!r:.80}.")
    return Statistics(given) if given.norm_obs else None


def has_left_its_space(attributes: Mapping[str, Any]) -> bool | None:
    """Whether an algorithm's last observation is out of bounds, which proves that it was scaled.

    None if it cannot tell. sb3-contrib's ARS keeps only its very first observation.
    """
    last = attributes.get("_last_obs")
    space = attributes["observation_space"]
    if last is None or "n_delta" in attributes:
        return None
    pairs = [(last[key], space[key]) for key in last] if isinstance(last, dict) else [(last, space)]
    outside = [
        bool(((values < part.low) | (values > part.high)).any())
        for values, part in pairs
        if isinstance(part, gym.spaces.Box) and part.is_bounded()
    ]
    return any(outside) if outside else None


def shows_vec_normalize(attributes: Mapping[str, object]) -> bool | None:
    """Whether the algorithm with these attributes was trained under one. None if they do not say.

    An on-policy algorithm has a `_last_original_obs` only then. An off-policy one always has it.
    """
    if not attributes.get("num_timesteps"):
        return None
    if "buffer_size" in attributes:
        return has_left_its_space(attributes) or None
    return attributes.get("_last_original_obs") is not None


NAMING = (
    "Name its VecNormalize or that one's file as normalization= to agents.load or pass_gym.with_wrappers, "
    "or after a path as in model.zip:normalization=FILE. If it saw raw observations, give False."
)


def missing_statistics(who: str) -> InputError:
    return InputError(f"{who} was trained under VecNormalize, and its statistics are missing. {NAMING}")


@dataclass(eq=False)
class Model:
    """It is also what `agents.load` gives for an id that is ready to learn.

    Attributes:
        network: What has the `predict` that decides.
        statistics: Those of its `VecNormalize`, if that scaled the observations.
        env_id: The id that `agents.load` was given.
    """

    network: Any
    statistics: Statistics | None = None
    training: Training = Training()  # noqa: RUF009 (it is a tuple)
    env_id: str | None = None
    _weights_name: str | None = None
    _origin: Any = None

    @property
    def observation_space(self) -> Any:
        return self.network.observation_space

    @property
    def action_space(self) -> Any:
        return self.network.action_space

    def predict(
        self,
        observation: object,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = True,
    ) -> Any:
        """The action and the state, for an observation that no `VecNormalize` has scaled."""
        if self.training.frame_stack is not None:
            raise InputError(
                "This model sees a stack of frames. Pass it to pass_gym.compare, which stacks them. For a "
                "loop of your own, load it with its algorithm, and put the env under VecFrameStack."
            )
        if self.statistics is not None:
            observation = self.statistics(observation)
        return self.network.predict(observation, state, episode_start, deterministic)


def is_model(policy: object) -> bool:
    return isinstance(policy, Model) or is_sb3s(policy, "BaseAlgorithm") or is_sb3s(policy, "BasePolicy")


def has_librarys_predict(network: Any) -> bool:
    """Tell whether its `predict` is a library's, which keeps no state and reads nothing but its arguments."""
    libraries = "stable_baselines3.", "sb3_contrib.", "sbx."
    return is_model(network) and str(network.predict.__module__).startswith(libraries)


def model_of(given: Any, normalization: Any = None, explores: bool = False) -> Model:
    """Make a model from an algorithm, its `policy`, or a `Model`. `normalization` is as for `with_wrappers`.

    Unless an algorithm `explores` or has a `predict` of the user's, its network decides alone. So workers
    need neither its env nor its buffers.
    """
    if isinstance(given, Model):
        model = Model(**vars(given))
    elif is_sb3s(given, "BasePolicy"):
        model = Model(given)
    else:
        model = Model(given.policy if has_librarys_predict(given) and not explores else given)
        if given.env is not None:
            model.training = training_in(given.env)
        if normalization is None:
            normalization = given.get_vec_normalize_env()
        if normalization is None and shows_vec_normalize(vars(given)):
            raise missing_statistics("This model")
    if normalization is not None:
        model.statistics = given_statistics(normalization)
    return model


def check_wrapping(name: str, model: Model, playing: Wrapping, shown: object) -> None:
    """Check that the model has what it was trained under. `shown` names where it would play."""
    trained = model.training.wrapping
    if not trained.is_within(playing):
        raise WrongEnvError(f"The model {name} was trained on {trained}, and would play on {shown}.", trained)


def check_spaces(name: str, model: Model, config: Config, seen: object, taken: list[Any]) -> None:
    """Check that the model has the observations `seen`, and one of the actions that are `taken`."""
    can_act = any(_is_like(model.action_space, space, may_clip=True) for space in taken)
    if can_act and _is_like(model.observation_space, seen):
        return
    fault = (
        f"The model {name} does not fit its env: it has observations {model.observation_space!s:.90} and "
        f"actions {model.action_space!s:.90}, not {seen!s:.90} and {taken[0]!s:.90}."
    )
    if settings := other_settings(model.training.settings, config):
        raise InputError(
            f"{fault} It was trained on {model.training.wrapping} with {settings}. Use those settings."
        )
    env_id = _ready_id_for(model, config)
    if env_id is None:
        raise WrongEnvError(fault)
    raise WrongEnvError(f"{fault} It has the shapes of {env_id}.", Wrapping(env_id))


def check_statistics_fit(name: str, statistics: Statistics | None, model: Model) -> None:
    """Check that statistics which scale what the network gets are for its observations."""
    if statistics and shapes_of(statistics.observation_space) != shapes_of(model.observation_space):
        raise InputError(
            f"The VecNormalize of {name} is for other observations than the model. Pass the model's own as "
            "normalization=, or False if it has none."
        )


def shapes_of(space: Any) -> Any:
    if isinstance(space, gym.spaces.Dict):
        return {name: shapes_of(part) for name, part in space.items()}
    return space.shape


def _ready_id_for(model: Model, config: Config) -> str | None:
    """For a hint: the first that has the model's shapes, in its own room or else in this one."""
    rooms = [(env_id, SCENARIOS[name]) for env_id, name in READY_IDS.items()]
    shapes = model.observation_space.shape, model.action_space.shape
    for env_id, room in *rooms, (rooms[0][0], config), (PAPER_ID, config):
        seen = summary_space(room) if env_id == PAPER_ID else relative_space(room)
        if shapes == (seen.shape, shares_space(room).shape):
            return env_id
    return None


def _is_like(own: object, given: object, may_clip: bool = False) -> bool:
    """Whether a model's space is the env's. With `may_clip`, a `ClipAction` may stand before either."""
    if isinstance(own, gym.spaces.Dict) and isinstance(given, gym.spaces.Dict):
        return own.keys() == given.keys() and all(_is_like(own[name], given[name]) for name in own)
    if not (isinstance(own, gym.spaces.Box) and isinstance(given, gym.spaces.Box)):
        return bool(own == given)
    if own.shape != given.shape:
        return False
    if may_clip and not (own.is_bounded() and given.is_bounded()):
        return True
    return np.array_equal(own.low, given.low) and np.array_equal(own.high, given.high)
