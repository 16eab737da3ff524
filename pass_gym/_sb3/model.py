"""A model of Stable-Baselines3, with all that it brings from its training."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._sb3.normalization import Statistics, given_statistics, missing_statistics, shows_vec_normalize
from pass_gym._sb3.training import Training, Wrapping, WrongEnvError, is_sb3s, other_settings, training_in
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Config
from pass_gym.wrappers._follow_users import shares_space
from pass_gym.wrappers._ready import READY_IDS
from pass_gym.wrappers._relative import relative_space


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
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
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
    """If so, it keeps no state of its own, and reads nothing but its arguments."""
    libraries = "stable_baselines3.", "sb3_contrib.", "sbx."
    return is_model(network) and str(network.predict.__module__).startswith(libraries)


def model_of(given: Any, normalization: Any = None, explores: bool = False) -> Model:
    """From an algorithm, its `policy`, or a `Model`. `normalization` is as for `with_wrappers`.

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
    """That the model has what it was trained under. `shown` names where it would play."""
    trained = model.training.wrapping
    if not trained.is_within(playing):
        raise WrongEnvError(f"The model {name} was trained on {trained}, and would play on {shown}.", trained)


def check_spaces(name: str, model: Model, config: Config, seen: Any, taken: list[Any]) -> None:
    """That the model has the observations `seen`, and one of the actions that are `taken`."""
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
    """For statistics that scale what the network gets."""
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
    for env_id, room in *rooms, (rooms[0][0], config):
        if shapes == (relative_space(room).shape, shares_space(room).shape):
            return env_id
    return None


def _is_like(own: Any, given: Any, may_clip: bool = False) -> bool:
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
