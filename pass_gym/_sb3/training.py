"""What stands between a policy and the physics, and what a model tells of that from its training."""

import functools
import re
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import gymnasium as gym

from pass_gym import wrappers
from pass_gym._base.checks import InputError
from pass_gym._envs.base import EnvBase
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID
from pass_gym._settings.config import DEFAULTS, Config, Settings, describe
from pass_gym._settings.task import task_label
from pass_gym.wrappers._either import single_form_of
from pass_gym.wrappers._ready import READY_IDS, SEARCHING_IDS, ReadyEnv

IDS = (ENV_ID, AUTO_ANTENNA_ID, *READY_IDS)
OF_READY_IDS = ("FollowUsers", "RelativeObservation")
UNSORTED = "RelativeObservation(sort=False)"
OURS = frozenset({*OF_READY_IDS, UNSORTED, "AimedAntennas", "DiscreteMoves"})
NEUTRAL = frozenset(
    {
        *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "PatchedTimeLimit", "TimeLimit", "Wrapper"),
        *("HumanRendering", "Monitor", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection"),
        *("ClipReward", "DelayedRewardWrapper", "DelayRamp", "NormalizeReward", "TransformReward"),
        *("ActionMasker", "DictInfoToList", "VecCheckNan", "VecMonitor", "VecVideoRecorder"),
        *("ClipAction", "FlattenObservation"),  # the envs clip, and a change of shape shows in the spaces
    }
)
"""The wrappers of libraries that a model can do without."""


def is_instance(value: object, library: str, name: str) -> bool:
    """`isinstance` for a class that is given by its library and its name."""
    kinds = type(value).__mro__
    return any(kind.__name__ == name and kind.__module__.startswith(f"{library}.") for kind in kinds)


def is_sb3s(value: object, name: str) -> bool:
    """`isinstance` for a class of Stable-Baselines3, which need not be installed."""
    return is_instance(value, "stable_baselines3", name)


def layers_of(env: Any) -> list[Any]:
    """The wrappers of an env or a batch, outermost first. In a batch of single envs, those of the first."""
    layers = []
    while True:
        if isinstance(env, gym.Wrapper | gym.vector.VectorWrapper):
            layers.append(env)
            env = env.env
        elif is_sb3s(env, "VecEnvWrapper"):
            layers.append(env)
            env = env.venv
        elif is_sb3s(env, "DummyVecEnv"):
            env = env.envs[0]
        else:
            return layers


def name_of_layer(layer: Any) -> str:
    """Our other forms of a wrapper have that wrapper's name."""
    kind = wrappers.RelativeObservation if type(layer) is ReadyEnv else single_form_of(layer)
    name = kind.__name__
    return UNSORTED if name == "RelativeObservation" and not layer._sorts_users else name


def is_neutral(layer: Any) -> bool:
    """Whether it is known to pass on observations and actions as they are."""
    kind = type(layer)
    if is_sb3s(layer, "VecNormalize"):
        return not layer.norm_obs
    if isinstance(layer, gym.RewardWrapper | gym.vector.VectorRewardWrapper):
        return True
    if kind.step is gym.Wrapper.step and kind.reset is gym.Wrapper.reset:
        return True
    libraries = "gymnasium.", "stable_baselines3.", "rl_zoo3.", "pass_gym."
    return name_of_layer(layer) in NEUTRAL and kind.__module__.startswith(libraries)


def id_of(env: Any) -> str:
    """Return the id of one of our single envs, under any wrappers."""
    bare = env.unwrapped
    is_ready = any(isinstance(layer, ReadyEnv) for layer in layers_of(env))
    if is_ready and bare.spec is not None and bare.spec.id in READY_IDS:
        return str(bare.spec.id)
    return AUTO_ANTENNA_ID if bare._worlds.effort else ENV_ID


class Wrapping(NamedTuple):
    """An id, and the names of the wrappers round the bare env, innermost first."""

    env_id: str | None
    """It is None if it is not known."""
    names: tuple[str, ...] = ()

    @classmethod
    def of(cls, env_id: str | None, layers: Iterable[Any]) -> "Wrapping":
        """Make it from the wrappers, outermost first."""
        return cls(env_id, tuple(map(name_of_layer, layers))[::-1])

    @property
    def added(self) -> list[str]:
        """The names without those that the id brings."""
        return list(self.names[len(OF_READY_IDS) if self.env_id in READY_IDS else 0 :])

    def is_within(self, other: "Wrapping") -> bool:
        """Whether the other has the same parts of pass-gym, and all further wrappers in the same order."""
        if self.env_id is not None:
            if OURS.intersection(self.names) != OURS.intersection(other.names):
                return False
            if other.env_id and (self.env_id in SEARCHING_IDS) != (other.env_id in SEARCHING_IDS):
                return False
        remaining = iter(other.names)
        for name in self.names:
            if name.endswith("()"):  # a function, which does not tell what it adds
                is_there = any(one not in OURS | NEUTRAL for one in remaining)
            else:
                is_there = name in OURS or name in remaining
            if not is_there:
                return False
        return True

    def __str__(self) -> str:
        env = self.env_id or "an env"
        return f"{env} under {', '.join(self.added)}" if self.added else env


class Training(NamedTuple):
    """Where a model was trained, as far as it tells. The wrappers are those that it cannot do without."""

    wrapping: Wrapping = Wrapping(None)
    settings: tuple[dict[str, Any], ...] = ()
    """These are the settings of each room, as `describe` gives them."""
    frame_stack: Callable[[Any], Any] | None = None
    """Makes its `VecFrameStack` again."""
    statistics_at: int | None = None
    """How many of the wrappers of a batch lay inside its `VecNormalize`."""
    running_means: tuple[Any, ...] = ()
    """The `obs_rms` of each env's `NormalizeObservation`."""
    is_hidden: bool = False
    """Whether it holds a batch that cannot be asked for its wrappers, such as a closed `SubprocVecEnv`."""


def frame_stack(frames: int, order: Any = None) -> Callable[[Any], Any]:
    from stable_baselines3.common.vec_env import VecFrameStack

    return functools.partial(VecFrameStack, n_stack=frames, channels_order=order)


def training_in(envs: Any) -> Training:
    """Read the training from the batch that a model holds."""
    around = [layer for layer in layers_of(envs) if is_sb3s(layer, "VecEnvWrapper") and not is_neutral(layer)]
    inner = _inside_batch(envs.unwrapped)
    normalizer = next((layer for layer in around if is_sb3s(layer, "VecNormalize")), None)
    stacks = [layer.stacked_obs for layer in around if type(layer).__name__ == "VecFrameStack"]
    outer = Wrapping.of(None, [layer for layer in around if layer is not normalizer])
    return inner._replace(
        wrapping=inner.wrapping._replace(names=inner.wrapping.names + outer.names),
        frame_stack=frame_stack(stacks[0].n_stack, _order_of(stacks[0])) if stacks else None,
        statistics_at=None if normalizer is None else around[::-1].index(normalizer),
    )


def _order_of(stack: Any) -> str | dict[str, object]:
    if isinstance(stack.observation_space, gym.spaces.Dict):
        return {key: _order_of(part) for key, part in stack.sub_stacked_observations.items()}
    return "first" if stack.channels_first else "last"


def _inside_batch(batch: Any) -> Training:
    from pass_gym._sb3.vec_env import NativeVecEnv

    if isinstance(batch, NativeVecEnv):
        layers = [layer for layer in layers_of(batch._envs) if not is_neutral(layer)]
        return Training(Wrapping.of(batch._env_id, layers), (batch._envs.unwrapped._described,))
    if is_sb3s(batch, "DummyVecEnv") and isinstance(batch.envs[0].unwrapped, EnvBase):
        layers = [layer for layer in layers_of(batch) if not is_neutral(layer)]
        wrapping = Wrapping.of(id_of(batch.envs[0]), layers)
    elif is_sb3s(batch, "SubprocVecEnv") and not (batch.closed or batch.waiting):
        wrapping = _wrapping_in_processes(batch)
    else:
        wrapping = Wrapping(None)
    if wrapping.env_id is None:
        return Training(is_hidden=True)
    running_means = batch.get_attr("obs_rms") if "NormalizeObservation" in wrapping.names else ()
    return Training(wrapping, tuple(batch.get_attr("_described")), running_means=tuple(running_means))


def _wrapping_in_processes(batch: Any) -> Wrapping:
    """An answer that cannot be pickled would end the env's process, so this asks for text."""
    try:
        (text,) = batch.env_method("__str__", indices=0)  # as in <TimeLimit<PassEnv<ID>>>
    except (OSError, EOFError):  # Ctrl-C has ended the processes
        return Wrapping(None)
    parts = re.fullmatch(r"(.*)<(Pass|AutoAntenna)Env<(.*?)>+", text)
    if parts is None:
        return Wrapping(None)
    outer, kind, env_id = parts.groups()
    names = [name for name in reversed(re.findall(r"<(\w+)", outer)) if name not in NEUTRAL]
    if "ReadyEnv" not in names or env_id not in READY_IDS:
        env_id = ENV_ID if kind == "Pass" else AUTO_ANTENNA_ID
    meant = {"ReadyEnv": "RelativeObservation"}
    if "RelativeObservation" in names and not batch.get_attr("_sorts_users", 0)[0]:
        meant["RelativeObservation"] = UNSORTED
    return Wrapping(env_id, tuple(meant.get(name, name) for name in names))


def other_settings(rooms: Iterable[dict[str, object]], config: Config) -> str:
    """Say, in words, how the nearest of those rooms differs from the config.

    Where episodes start is left out.
    """

    def whole(settings: Settings) -> dict[str, Any]:
        return {**DEFAULTS, **settings, "task": task_label(settings.get("task")), "initial_layout": None}

    now = whole(describe(config))
    differences = [
        [f"{name}={then[name]!r:.90}, not {now[name]!r:.90}" for name in now if then[name] != now[name]]
        for then in map(whole, rooms)
    ]
    nearest: list[str] = min(differences, key=len, default=[])
    return "; ".join(nearest)


class WrongEnvError(InputError):
    """A model would play in an env that it was not made for. `needed` is the one that it was, if known.

    Attributes:
        in_any_call: The message for a call that takes neither an id nor an env.
    """

    def __init__(self, fault: str, needed: Wrapping | None = None) -> None:
        if needed is None or needed.env_id is None:
            passing = "Use the settings that it was trained with, and give compare an env with its wrappers."
            arguments = "First, lambda envs: VecFrameStack(envs, 4), env_id=..."
        else:
            added = [f"lambda env: {name.partition('(')[0]}(env, ...)" for name in needed.added]
            arguments = ", ".join([*added, f"env_id={needed.env_id!r}"])
            passing = f"Pass {needed.env_id!r} in place of a config, as --env, or to agents.load as env_id=."
            if set(needed.added) - {"VecFrameStack"}:
                passing = "If those wrap single envs, give compare such an env."
                fault += " (A model that you open yourself, as with PPO.load, is not checked.)"
        naming = f"name its id and wrappers, in Python: pass_gym.with_wrappers(model, {arguments})."
        self.in_any_call = f"{fault} Please {naming}"
        super().__init__(f"{fault} {passing} Or {naming}")

    def __reduce__(self) -> Any:
        return InputError, self.args
