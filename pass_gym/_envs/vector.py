"""The native vector envs: one batch of worlds, stepped by one call."""

import functools
import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, choice, integer
from pass_gym._base.threads import thread_count
from pass_gym._drawing.viewer import Viewer
from pass_gym._envs.action import action_space, checked_actions
from pass_gym._envs.base import BatchStep, EnvBase, Info
from pass_gym._envs.observation import observation_space
from pass_gym._envs.rows import Block
from pass_gym._envs.single import EPISODE_STEPS, PassEnv
from pass_gym._envs.step import REWARD
from pass_gym._envs.worlds import Start, Worlds
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import Scatterers
from pass_gym._scenarios import resolve
from pass_gym._search.antennas import DEFAULT_EFFORT, checked_effort
from pass_gym._settings.config import Config

# Reaches the envs of a native batch one by one, as Gymnasium's and Stable-Baselines3's batches allow.

_STATE = ("users", "placement", "scatterers", "clutter", "last_block")
_SPACES = ("observation_space", "action_space")
_WHOLE_BATCH = ("reset", "step", "close")


class Members(EnvBase):
    """A batch has no single envs inside, so this answers for them."""

    num_envs: int
    _generators: dict[int, np.random.Generator]
    _seeds: dict[int, int]
    _own: dict[str, dict[int, Any]]
    """What `set_attr` has stored, by name and env."""

    @property
    def users(self) -> Array:
        """A copy of the true positions for the coming block, (num_envs, K, 2)."""
        return self._worlds.users(slice(None))

    @property
    def placement(self) -> Placement:
        """A copy of the present placements, with a first axis for the env."""
        return self._worlds.placement(slice(None))

    @property
    def scatterers(self) -> Scatterers | None:
        """A copy of the coming block's multipath, if any, with a first axis for the env."""
        return self._worlds.scatterers(slice(None))

    @property
    def clutter(self) -> Array:
        """Each episode's boxes, (num_envs, C, 5), for pictures and checks. No policy may look."""
        return self._worlds.clutter(slice(None))

    @property
    def last_block(self) -> Block | None:
        """The block that the last step played, with a first axis for the env. None after a reset.

        It is NaN for envs that have been reset since, unless that same step did it.
        """
        return self._worlds.last_block(slice(None))

    def call(self, name: str, *args: object, **kwargs: object) -> tuple[Any, ...]:
        """Return, for each env, what its method of that name returns, or the attribute if it is no method."""
        return tuple(self._call_each(range(self.num_envs), name, args, kwargs))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        """Return that attribute of each env, such as `users` or `placement`."""
        return self.call(name)

    def set_attr(self, name: str, values: object) -> None:
        """Give each env an attribute: its entry of a list or tuple, or else the one value."""
        if not isinstance(values, list | tuple):
            values = [values] * self.num_envs
        if len(values) != self.num_envs:
            raise InputError(
                f"set_attr needs one value, or one for each of {self.num_envs} envs, not {len(values)}."
            )
        self._set_each(name, dict(enumerate(values)))

    def _attribute(self, w: int, name: str) -> Any:
        if w in self._own.get(name, ()):
            return self._own[name][w]
        if name in _STATE:
            return getattr(self._worlds, name)(w)
        if name in ("np_random", "np_random_seed"):
            if w not in self._generators:
                self._generators[w], self._seeds[w] = seeding.np_random()
            return self._generators[w] if name == "np_random" else self._seeds.get(w, -1)
        if name == "render":
            return functools.partial(self._frame, w)
        if name in ("get_wrapper_attr", "has_wrapper_attr"):
            return functools.partial(self._attribute if name == "get_wrapper_attr" else self._has, w)
        return getattr(self, "single_" + name if name in _SPACES else name)

    def _has(self, w: int, name: str) -> bool:
        return w in self._own.get(name, ()) or name in _STATE or hasattr(self, name)

    def _frame(self, w: int) -> Array | None:
        self._worlds.require_reset()
        return self._viewers[w].frame() if self._viewers else None

    def _call_each(
        self, envs: Iterable[int], name: str, args: Sequence[object], kwargs: Mapping[str, object]
    ) -> list[Any]:
        if name in _WHOLE_BATCH:
            raise InputError(
                f"Call {name} on the batch itself: it has no single envs inside. To reset some of them, pass "
                "options={'reset_mask': ...}."
            )
        if name == "configure":
            envs = list(envs)
            if len(set(envs)) < self.num_envs:
                raise InputError("The envs of a native batch share their settings. Leave out `indices`.")
            self.configure(*args, **kwargs)
            return [None] * len(envs)
        found = [self._attribute(w, name) for w in envs]
        return [one(*args, **kwargs) if callable(one) else one for one in found]

    def _set_each(self, name: str, values: dict[int, Any]) -> None:
        if name == "np_random":
            self._generators.update(values)
            self._seeds.update(dict.fromkeys(values, -1))
        elif name in _STATE or hasattr(self, name):
            raise InputError(
                f"Cannot set {name} for the envs of a batch. Users and placements are reset options, and "
                "settings change through configure."
            )
        else:
            self._refuse_if_setting(name)
            self._own.setdefault(name, {}).update(values)


_NEVER = np.iinfo(np.int64).max


class OwnOptions(dict[Any, Any]):
    """Reset options by env, for every env in order, as Stable-Baselines3 allows."""


def _infos(worlds: Worlds, results: Array, present: Array) -> Info:
    """Gymnasium's batched `info`: each key has a mask, and no key appears if no env has it."""
    count = np.count_nonzero(present)
    if count == 0:
        return {}
    keys = worlds.info_keys
    rows = results[-len(keys) :]
    if count < len(present):
        rows = rows * present
    infos: Info = {}
    for name, values in zip(keys, rows, strict=True):
        infos[name] = values
        infos["_" + name] = present.copy()
    return infos


class _NamesTheMend(type):
    """Stable-Baselines3 refuses a batch without calling it, so only its class can name the mend."""

    def __repr__(cls) -> str:
        return f"<class '{cls.__name__}'; for Stable-Baselines3 use pass_gym.agents.make_vec_env>"


class PassVectorEnv(Members, VectorEnv, metaclass=_NamesTheMend):
    """What `gym.make_vec` returns. It behaves as a `SyncVectorEnv` of `PassEnv`s does.

    The one difference: in a step, the masks of `info` leave out the zeros of envs that have just restarted.

    Stable-Baselines3 has another interface for batches: give it `pass_gym.agents.make_vec_env` instead.

    Args:
        num_envs: Env i of a batch seeded s is the single env seeded s + i.
        config: A whole `Config`; further keyword arguments change its fields.
        max_episode_steps: -1 never truncates.
        autoreset_mode: An `AutoresetMode`, or its value.
        num_threads: At most this many, by default one per core. Results do not depend on it.
    """

    _COPIED = ("_np_random", "_generators", "_steps", "_ended", "_own")
    # For an adapter that does the autoresets itself, from outside the wrappers:
    _steps_past_end = False
    """A truncated env plays on until it is reset, as a single env does."""
    _reset_keeps_block = False
    """`reset` leaves `last_block`, as a same-step autoreset does."""

    def __init__(
        self,
        num_envs: int = 1,
        config: Config | None = None,
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        num_threads: int | None = None,
        render_mode: str | None = None,
        **settings: object,
    ) -> None:
        if not isinstance(autoreset_mode, AutoresetMode):
            modes = [mode.value for mode in AutoresetMode]
            autoreset_mode = AutoresetMode(choice("autoreset_mode", autoreset_mode, modes))
        self.autoreset_mode = autoreset_mode
        self.metadata = {**PassEnv.metadata, "render_modes": ["rgb_array"], "autoreset_mode": autoreset_mode}
        if render_mode is not None:
            choice("render_mode for a vector env", render_mode, self.metadata["render_modes"])
        self.max_episode_steps = None
        if max_episode_steps is None:
            warnings.warn(
                "With max_episode_steps=None this batch never truncates, though gym.make takes None for the "
                f"registered {EPISODE_STEPS} steps. Pass -1 for no limit, or leave the argument out.",
                stacklevel=3,
            )
        if max_episode_steps not in (None, -1):
            self.max_episode_steps = integer("max_episode_steps", max_episode_steps, 1)
        self._worlds = self._make_worlds(resolve(config, settings), num_envs, thread_count(num_threads))
        self.num_envs = self._worlds.count
        self.render_mode = render_mode
        self.single_observation_space = observation_space(self.config)
        self.single_action_space = action_space(self.config, self._worlds.effort is None)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._action_shape = (self.num_envs, *self.single_action_space.shape)
        self._generators = {}
        self._seeds = {}
        self._own = {}
        self._steps = np.zeros(self.num_envs, np.int64)
        self._ended = np.zeros(self.num_envs, bool)
        self._viewers = [Viewer(self.config) for _ in range(self.num_envs)] if render_mode else []

    def _make_worlds(self, config: Config, count: int, threads: int) -> Worlds:
        return Worlds(config, count, threads)

    @property
    def spec(self) -> EnvSpec | None:
        return vars(self).get("spec")

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        """For a spec with no limit, `gym.make_vec` passes no `max_episode_steps`; then it sets this."""
        vars(self)["spec"] = spec
        if spec is not None and spec.max_episode_steps is None and "max_episode_steps" not in spec.kwargs:
            self.max_episode_steps = None

    def _checked_seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = integer("seed", seed, 0)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"A list of seeds needs one for each of {self.num_envs} envs, not {len(seed)}.")
        return [None if one is None else integer("seed", one, 0) for one in seed]

    def _checked_mask(self, options: object) -> tuple[Array, Any]:
        """The envs to reset, and the other options."""
        if not isinstance(options, Mapping) or "reset_mask" not in options:
            return self._worlds.all, options
        others = dict(options)
        mask = np.asarray(others.pop("reset_mask"))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(
                f"reset_mask must be a boolean array of shape ({self.num_envs},), not {mask!r:.80}."
            )
        if not mask.all():
            self._worlds.require_reset()
        return np.flatnonzero(mask), others

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, Info]:
        seeds = self._checked_seeds(seed)
        if isinstance(options, OwnOptions):
            chosen = self._worlds.all
            worlds = self._worlds_for(self._worlds.all)
            for w, start in enumerate([worlds.checked_options(one) for one in options.values()]):
                self._restart(worlds, np.array([w]), start, seeds)
        else:
            chosen, options = self._checked_mask(options)
            worlds = self._worlds_for(chosen)
            self._restart(worlds, chosen, worlds.checked_options(options), seeds, self._reset_keeps_block)
        if isinstance(seed, int):
            super().reset(seed=seed)
        no_results = np.zeros((len(worlds.info_keys), self.num_envs))
        infos = _infos(worlds, no_results, np.isin(worlds.all, chosen))
        return worlds.state.observations.copy(), infos

    def _worlds_for(self, chosen: Array) -> Worlds:
        """Return the worlds in which those envs restart."""
        return self._coming if self._coming and len(chosen) == self.num_envs else self._worlds

    def _restart(
        self,
        worlds: Worlds,
        chosen: Array,
        start: Start,
        seeds: Sequence[int | None],
        keep_block: bool = False,
    ) -> None:
        new = [w for w in chosen.tolist() if seeds[w] is not None or w not in self._generators]
        fresh = {w: seeding.np_random(seeds[w]) for w in new}
        generators = [fresh[w][0] if w in fresh else self._generators[w] for w in chosen.tolist()]
        worlds.reset(chosen, generators, start, keep_block)
        if keep_block and worlds is not self._worlds:
            worlds.replaced = self._worlds
        self._adopt(worlds)
        for w, (generator, seed) in fresh.items():
            self._generators[w] = generator
            self._seeds[w] = seed
        self._steps[chosen] = 0
        self._ended[chosen] = False
        if self._viewers:
            self._start_viewers(chosen)

    def _autoreset(self) -> None:
        ended = np.flatnonzero(self._ended)
        worlds = self._worlds_for(ended)
        keep_block = self.autoreset_mode == AutoresetMode.SAME_STEP
        self._restart(worlds, ended, worlds.checked_options(None), [None] * self.num_envs, keep_block)

    def step(self, actions: Array) -> BatchStep:
        self._worlds.require_reset()
        return self._step(checked_actions(actions, self._action_shape))

    def _step(self, actions: Array) -> BatchStep:
        """Take a step after a reset, with checked actions."""
        worlds = self._worlds
        running = ~self._ended
        waiting = np.count_nonzero(self._ended) > 0  # faster than .any()
        if waiting and self.autoreset_mode == AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("Some episodes have ended: reset(options={'reset_mask': ...}) first.")
        playing = np.flatnonzero(running) if waiting else worlds.all
        results = worlds.step(playing, actions)
        if self._listener is not None:
            self._listener.played(results)
        observations = worlds.state.observations
        self._steps += 1
        if self._viewers:
            self._show_block(playing, results)
        if waiting:
            self._autoreset()
        truncated = self._steps >= (self.max_episode_steps or _NEVER)
        self._ended = np.zeros_like(truncated) if self._steps_past_end else truncated.copy()
        if self.autoreset_mode == AutoresetMode.SAME_STEP and truncated.any():
            infos = _infos(worlds, results, ~truncated)
            final = np.full(self.num_envs, None, object)
            for w in np.flatnonzero(truncated).tolist():
                final[w] = observations[w].copy()
            infos.update(final_obs=final, final_info=_infos(worlds, results, truncated))
            infos.update(_final_obs=truncated.copy(), _final_info=truncated.copy())
            self._autoreset()
        else:
            infos = _infos(worlds, results, running)
        observations = self._worlds.state.observations.copy()  # an autoreset may have brought new worlds
        return observations, results[REWARD], np.zeros(self.num_envs, bool), truncated, infos

    def render(self) -> Any:
        """Return a picture of each env, if the mode is `rgb_array`."""
        self._worlds.require_reset()
        return self.call("render") if self._viewers else None


class AutoAntennaVectorEnv(PassVectorEnv, VectorEnv):  # skrl looks only at the direct bases
    """The batch form of `AutoAntennaEnv`."""

    def __init__(
        self,
        num_envs: int = 1,
        config: Config | None = None,
        *,
        search_effort: int = DEFAULT_EFFORT,
        **kwargs: Any,
    ) -> None:
        self.search_effort = search_effort
        super().__init__(num_envs, config, **kwargs)

    def _make_worlds(self, config: Config, count: int, threads: int) -> Worlds:
        return Worlds(config, count, threads, checked_effort(self.search_effort))
