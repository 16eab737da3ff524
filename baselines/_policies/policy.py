"""What all policies share: Stable-Baselines3's `predict`."""

import abc
import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError, finite_array, float_array, integer, real
from pass_gym._envs.action import action_size, control_count, move_entries, tuning_seconds
from pass_gym._envs.antenna_search import AntennaSearch, our_search
from pass_gym._envs.draws import next_keys
from pass_gym._envs.observation import Scene, checked_observations, decode
from pass_gym._envs.simulate import rule_controls
from pass_gym._envs.single import AUTO_ANTENNA_ID, ENV_ID, checked_id
from pass_gym._envs.tracking import blank_track, tracked
from pass_gym._evaluation.room_policy import RoomPolicy, is_ours
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._settings.config import Config, checked_config

State = tuple[Array, ...]


class Policy(RoomPolicy, abc.ABC):
    """A policy for `MovableWaveguidePASS-v0`. It sees observations and the config, nothing else.

    To write one, override `act`, and `blank_memory` if it remembers anything from block to block.
    A comparison plays each episode with a fresh copy of your policy, so state on `self` lasts one episode.
    If `act` leaves out a task's controls, `predict` adds those of its rule, for the block that it expects.
    On the AutoAntenna id it expects that env's default search effort. The rule's draws are new in every call:
    in a comparison they follow from the episode's seed, and in your own loop from the policy's calls so far.
    """

    initial_layout: str | tuple[float, ...] | None = None
    """It is for waveguides that are installed in their own layout, as in `Config`, and never move.

    A comparison starts the policy there, and marks its row. A policy that moves leaves it None.
    """

    env_id = ENV_ID
    """The env that `predict` gives actions for. For the AutoAntenna id it leaves out the antennas."""

    batched = True
    """Whether a comparison may play several episodes at once. In a subclass of yours it is False until you
    set it, which is safe if the policy remembers only through `memory`."""

    _tracks_users = False
    """Whether `predict` estimates the users' present positions from late or noisy ones."""

    def __init__(self, config: Config) -> None:
        self.config = checked_config(config)

    def __init_subclass__(cls, **options: object) -> None:
        super().__init_subclass__(**options)
        if not is_ours(cls):
            cls._blind = False
            chooser = next(kind for kind in cls.__mro__ if "batched" in vars(kind))
            if is_ours(chooser) or ("predict" in vars(cls) and chooser is not cls):
                cls.batched = False

    def predict(
        self,
        observation: ArrayLike,
        state: State | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[Array, State | None]:
        """The action for one observation or a batch, and the memory to pass back as `state`."""
        values = checked_observations(self.config, observation)
        batch = np.atleast_2d(values)
        own = self.blank_memory(len(batch))
        track = blank_track(self.config, len(batch)) if self._tracks_users else ()
        memory = *own, *track
        if memory and state is not None:
            if [np.shape(part) for part in state] != [part.shape for part in memory]:
                raise InputError("state does not fit this batch. Pass the last call's state, or None.")
            going_on = ~np.broadcast_to(np.asarray(episode_start, bool), len(batch))
            for blank, part in zip(memory, state, strict=True):
                blank[going_on] = part[going_on]
        estimated = tracked(self.config, batch, track)
        actions = float_array(
            "What `act` returns", self._act_with_estimate(batch, estimated, own, deterministic)
        )
        actions = self._for_env(estimated, actions.astype(np.float32))
        return (actions if values.ndim == 2 else actions[0]), memory or None

    def _act_with_estimate(self, shown: Array, estimated: Array, memory: State, deterministic: bool) -> Array:
        """Act on the observations as the env has `shown` them, or with the `estimated` positions."""
        return self.act(estimated, memory, deterministic)

    def _for_env(self, observations: Array, actions: Array) -> Array:
        """Return the actions without the antennas on the AutoAntenna id, and with the rule's controls if
        `act` gave none.
        """
        config = self.config
        auto = self.env_id == AUTO_ANTENNA_ID
        short = action_size(config, antennas=False)
        whole = action_size(config)
        more = control_count(config)
        if not more:
            return actions[:, :short] if auto else actions
        size = actions.shape[-1]
        sizes = short, whole, short + more, whole + more
        if actions.shape != (len(observations), size) or size not in sizes:
            raise InputError(
                f"What `act` returns must have the shape ({len(observations)}, {whole}), or {whole + more} "
                f"entries with the task's controls; not {actions.shape}."
            )
        if auto and size == whole == short + more and not is_ours(type(self)):
            raise InputError(
                f"The last {more} entries of what `act` returns could be antennas or the task's controls. "
                f"Return the first {short} entries alone, or all {whole + more}."
            )
        end = size if size in (short, whole) else size - more
        moves = actions[:, : short if auto else end]
        controls = actions[:, end:]
        if not controls.size:
            placed = moves if moves.shape[1] == whole else self._envs_search().complete(observations, moves)
            controls = rule_controls(config, observations, placed, next_keys(self, observations))
            if self._episodes is not None:
                self._episodes.has_used_rule = True
        return np.concatenate([moves, controls], axis=1, dtype=np.float32)

    def blank_memory(self, worlds: int) -> State:
        """The memory at the start of an episode: arrays whose first axis has that many worlds."""
        return ()

    @abc.abstractmethod
    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        """Actions, (W, size), for observations (W, size). Update the arrays of `memory` in place."""


def acting_on(env_id: str, policy: Policy) -> Policy:
    policy.env_id = checked_id(env_id)
    return policy


def with_span(span: float | None, policy: Any, env_id: str = ENV_ID) -> Any:
    """The policy, whose antenna search then keeps each waveguide's antennas within so many metres."""
    if span is None:
        return policy
    if env_id == AUTO_ANTENNA_ID:
        raise InputError("On the AutoAntenna id the env places the antennas. Leave out span, or env_id.")
    searching = getattr(policy, "_placing", policy)  # an agent that chooses controls holds one that places
    if not getattr(searching, "_uses_search", False):
        raise InputError("span is an option of our antenna search, which this policy does not use.")
    searching._search = AntennaSearch(policy.config, searching._search.effort, span)
    return policy


@functools.lru_cache(maxsize=256)
def _takes_memory(moves: Callable[..., Array]) -> bool:
    """Both forms of `moves` are public."""
    return "memory" in inspect.signature(moves).parameters


class WaveguidePolicy(Policy):
    """Decides only how the waveguides move; search places the antennas. To write one, override `moves`."""

    _uses_search = True
    _tracks_users = True

    def __init__(
        self, config: Config, search_effort: int = SEARCH_EFFORT, *, span: float | None = None
    ) -> None:
        super().__init__(config)
        self._search = our_search(config, search_effort, span)

    def _act_with_estimate(self, shown: Array, estimated: Array, memory: State, deterministic: bool) -> Array:
        """A user's code gets the observations as they are, and our search the estimate."""
        if is_ours(type(self)):
            return self.act(estimated, memory, deterministic)
        if type(self).act is not WaveguidePolicy.act:
            return self.act(shown, memory, deterministic)
        return self._moved_and_placed(shown, estimated, memory, deterministic)

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        return self._moved_and_placed(observations, observations, memory, deterministic)

    def _moved_and_placed(self, shown: Array, estimated: Array, memory: State, deterministic: bool) -> Array:
        scene = decode(self.config, shown)
        decide: Callable[..., Array] = self.moves
        if _takes_memory(getattr(decide, "__func__", decide)):
            moves = decide(scene, deterministic=deterministic, memory=memory)
        else:
            moves = decide(scene, deterministic)
        shape = (len(shown), self.config.num_waveguides)
        moves = finite_array("What `moves` returns", moves, shape, "metres for each world and waveguide")
        entries = move_entries(self.config, moves, tuning_seconds(self.config))
        return entries if self.env_id == AUTO_ANTENNA_ID else self._search.complete(estimated, entries)

    @abc.abstractmethod
    def moves(self, scene: Scene, deterministic: bool) -> Array:
        """Metres to move each waveguide, (W, N), in a scene of W worlds. One block allows up to B·V.

        To remember, override `blank_memory` and write `moves(self, scene, deterministic, memory)`. Update
        the arrays of `memory` in place.
        """


class Planner(WaveguidePolicy):
    """`horizon`: the seconds for which a move's gain is taken to last. None reads it from the users."""

    def __init__(
        self, config: Config, search_effort: int = SEARCH_EFFORT, horizon: float | None = None
    ) -> None:
        super().__init__(config, search_effort)
        self.horizon = None if horizon is None else real("horizon", horizon, 0, 1e12)


class AtRest(WaveguidePolicy):
    """Never moves a waveguide: what the antenna search earns alone."""

    def moves(self, scene: Scene, deterministic: bool) -> Array:
        return np.zeros_like(scene.placement.waveguides)


class Random(Policy):
    """Samples the action space. In a comparison, that is the space of the env that was given."""

    _blind = False
    _name = "random"

    def __init__(self, config: Config, seed: int = 0) -> None:
        super().__init__(config)
        self.seed_episode(seed)

    def seed_episode(self, seed: int) -> None:
        self._rng = np.random.default_rng([integer("seed", seed, 0), 1])  # not the env's stream for this seed

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        size = action_size(self.config) + control_count(self.config)
        return self._rng.uniform(-1, 1, (len(observations), size))
