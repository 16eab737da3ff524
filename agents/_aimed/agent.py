"""`ppo-aimed`: a network that moves the waveguides, one that aims the antennas, and their policy."""

import dataclasses
from typing import NamedTuple

import numpy as np
import torch
from torch import nn

from pass_gym._base.arrays import Array, owned
from pass_gym._envs.action import antenna_entries, drive_all, move_entries, tuning_seconds
from pass_gym._envs.observation import Scene, decode, some_worlds
from pass_gym._envs.walking import ahead
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config
from pass_gym.agents._aimed.inputs import AimView, aim_view
from pass_gym.agents._aimed.network import AimNetwork
from pass_gym.agents._aimed.patterns import antennas_of
from pass_gym.agents._networks.choices import BUDGETS, moves_of
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.view import state_in, view
from pass_gym.agents._torch_state import acting
from pass_gym.baselines._policies.policy import Policy, State

_PAIRS_AT_ONCE = 12_288  # of a waveguide and a user; with more, the layers' outputs outgrow the CPU's cache


class AimedNetworks(nn.Module):
    def __init__(self, width: int, rounds: int, aim_width: int, aim_rounds: int, state: int = 0) -> None:
        super().__init__()
        self.mover = PairNetwork(width, rounds, _state=state)
        self.aimer = AimNetwork(aim_width, aim_rounds, state)


class Arrival(NamedTuple):
    """W worlds in which the waveguides have moved, and the antennas are still to be placed."""

    entries: Array
    """The first 1 + N of the action."""
    seen: Scene
    """With the waveguides where they arrive."""
    view: AimView


def some_arrivals(arrival: Arrival, rows: Array) -> Arrival:
    entries, seen, parts = arrival
    return Arrival(entries[rows], some_worlds(seen, rows), AimView(*(part[rows] for part in parts)))


def arrive(config: Config, seen: Scene, table: Array, choices: Array) -> Arrival:
    """`table` is the `view` of what was `seen`, from which `PairNetwork` made its `choices`."""
    seconds: float | Array = 0.0
    if config.antenna_speed:  # the antennas may use the whole budget, even if the waveguides need less
        seconds = np.maximum(
            BUDGETS[choices[:, :1].astype(int)] * config.block_duration, tuning_seconds(config)
        )
    entries = move_entries(config, moves_of(config, seen, choices), seconds)
    waveguides, antennas = owned(seen.placement.waveguides, seen.placement.antennas)
    drive_all(
        config, waveguides, antennas, np.concatenate([entries, antenna_entries(config, antennas)], axis=1)
    )
    moved = (waveguides != seen.placement.waveguides).any(axis=1)
    after = dataclasses.replace(ahead(config, seen), placement=Placement(waveguides, seen.placement.antennas))
    if moved.any():
        table = table.copy()
        table[moved] = view(config, some_worlds(after, moved), state_in(table).size > 0)
    return Arrival(entries, after, aim_view(config, after, table))


def actions_of(config: Config, arrival: Arrival, aims: Array) -> Array:
    """Whole actions, (W, T, size), for T tries of aims."""
    antennas = antennas_of(config, arrival.seen, arrival.view, arrival.entries, aims)
    entries = arrival.entries[:, None].repeat(aims.shape[1], axis=1)
    return np.concatenate([entries, antenna_entries(config, antennas)], axis=2)


class AimedAgent(Policy):
    """It runs no search, and so has no use for an effort."""

    def __init__(self, config: Config, networks: AimedNetworks, search_effort: int | None = None) -> None:
        super().__init__(config)
        self._network = networks

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        size = max(_PAIRS_AT_ONCE // (self.config.num_waveguides * self.config.num_users), 1)
        parts = (observations[at : at + size] for at in range(0, len(observations), size))
        return np.concatenate([self._decide(part, deterministic) for part in parts])

    def _decide(self, observations: Array, deterministic: bool) -> Array:
        mover = self._network.mover
        aimer = self._network.aimer
        seen = decode(self.config, observations)
        table = view(self.config, seen, mover._state > 0)
        with acting():
            choices = mover(torch.from_numpy(table), deterministic=deterministic).choices
            arrival = arrive(self.config, seen, table, choices.numpy())
            aims = aimer.likeliest(arrival.view) if deterministic else aimer.draw(arrival.view, 1)[0]
        return actions_of(self.config, arrival, aims.numpy())[:, 0]
