"""`hindsight`: a ceiling that is told the episode's tracks and clutter, and plans through all of it."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.action import action_size, move_entries, tuning_seconds
from pass_gym._envs.antenna_search import AntennaSearch, our_search
from pass_gym._envs.draws import Episodes
from pass_gym._envs.observation import decode, layout, shadow_columns
from pass_gym._envs.single import PassEnv
from pass_gym._envs.walking import walked
from pass_gym._physics.placement import initial_placement
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._settings.config import Config, movable_mask, walks_on, with_clutter_known
from pass_gym._settings.params import lead_seconds
from pass_gym.baselines._policies.plain import Chase
from pass_gym.baselines._policies.planning import Lookahead
from pass_gym.baselines._policies.policy import Policy, State
from pass_gym.baselines._searches.ways import best_way

NAME = "hindsight"


class _Truth(NamedTuple):
    """What an episode has in store. The first axis of both arrays is the block."""

    room: Config
    """Its clutter is among its obstacles, and its positions are exact. The hardware's errors stay unknown."""
    users: Array
    velocities: Array


def _truth_of(config: Config, seed: int, steps: int) -> _Truth:
    env = PassEnv(config)
    env.reset(seed=seed)
    room = with_clutter_known(config, env.clutter)
    room = dataclasses.replace(room, location_error=0.0, position_delay=0.0)
    tracks = [env.users]
    velocities = []
    for _ in range(steps):
        velocities.append(env._worlds.crowd.velocities[0].copy())
        env.step(np.zeros(action_size(config)))
        tracks.append(env.users)
    if walks_on(config) and isinstance(config.mobility, str):  # our own users never jump
        velocities = list(np.diff(tracks, axis=0) / config.block_duration)
    return _Truth(room, np.array(tracks[:-1]), np.array(velocities))


def _play(config: Config, seed: int, steps: int, act: Callable[[int, Array], Array]) -> tuple[Array, float]:
    """Play the episode in an env of its own. Returns the waveguides' way, and the return."""
    env = PassEnv(config)
    observation, _ = env.reset(seed=seed)
    way = []
    earned = 0.0
    for block in range(steps):
        observation, reward, *_ = env.step(act(block, observation).astype(np.float32))
        way.append(env.placement.waveguides)
        earned += reward
    return np.array(way), earned


def _way_of(policy: Policy, seed: int, steps: int) -> Array:
    state = None

    def act(_: int, observation: Array) -> Array:
        nonlocal state
        action, state = policy.predict(observation, state)
        return action

    return _play(policy.config, seed, steps, act)[0]


@dataclasses.dataclass
class _Follower:
    """It takes the waveguides along a way, while our search is told the truth."""

    config: Config
    truth: _Truth
    way: Array
    effort: int

    def __call__(self, block: int, observation: Array) -> Array:
        room = self.truth.room
        told = np.delete(observation, shadow_columns(self.config))
        centres, half_spans, _ = layout(room)
        people = np.append(self.truth.users[block], self.truth.velocities[block])
        told[: len(people)] = np.clip((people - centres[: len(people)]) / half_spans[: len(people)], -1, 1)
        moves = self.way[block] - decode(room, told).placement.waveguides
        entries = move_entries(room, moves, tuning_seconds(room))
        return our_search(room, self.effort).complete(told[None], entries[None])[0]


class Hindsight(Policy):
    """Only a comparison can play it, since only that can tell it the episode."""

    _name = NAME
    _uses_search = True
    batched = False

    def __init__(self, config: Config) -> None:
        super().__init__(config)
        for name in "task", "rate_model", "path_model", "objective":
            if not isinstance(getattr(config, name), str | None):
                raise InputError(
                    f"hindsight plans on an estimate of the built-in objectives, and so cannot plan for this "
                    f"config's {name}. Leave it out of the policies. mpc is the planner that sees any reward."
                )
        self._search = AntennaSearch(config, SEARCH_EFFORT)
        self._first_ways = Lookahead(config), Chase(config)
        self._follower: _Follower | None = None
        self._block = 0

    def _planned(self, episodes: Episodes) -> _Follower:
        config = self.config
        (seed,) = episodes.seeds
        steps = episodes.steps
        truth = _truth_of(config, seed, steps)
        start = initial_placement(config).waveguides
        if not movable_mask(config).any():
            return _Follower(config, truth, np.tile(start, (steps, 1)), episodes.effort)

        first_ways = [_way_of(policy, seed, steps) for policy in self._first_ways]
        expected = walked(config, truth.users, truth.velocities, lead_seconds(config))
        found = best_way(truth.room, expected, start, first_ways)
        # Where the estimate misleads, as with slow antenna motors, a way to start from may truly earn more.
        followers = [_Follower(config, truth, way, episodes.effort) for way in (found, *first_ways)]
        return max(followers, key=lambda follower: _play(config, seed, steps, follower)[1])

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        assert self._episodes is not None
        if self._follower is None:
            self._follower = self._planned(self._episodes)
        self._block += 1
        return self._follower(self._block - 1, observations[0])[None]
