"""`ppo-aimed`: a network that moves the waveguides, one that aims the antennas, and their policy."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from pass_gym._base.arrays import Array, owned
from pass_gym._envs.action import antenna_entries, drive_all, move_entries, tuning_seconds
from pass_gym._envs.observation import Scene, decode, some_worlds
from pass_gym._envs.walking import ahead
from pass_gym._physics.placement import Placement
from pass_gym._settings.config import Config
from pass_gym.agents._networks.aim_inputs import AIM, PATTERNS, SPLIT, AimView, aim_view
from pass_gym.agents._networks.aim_patterns import antennas_of
from pass_gym.agents._networks.inputs import PAIR, TRAITS, USER, WAVEGUIDE, split, state_in, view
from pass_gym.agents._networks.pair import BUDGETS, PairNetwork, moves_of
from pass_gym.agents._torch_state import acting
from pass_gym.baselines._policies.policy import Policy, State

# The network that aims each waveguide's antennas.

_TALLY_PAIR, _TALLY_USER = 4, 4


def _tally(logs: Tensor, spill: Tensor) -> tuple[Tensor, Tensor]:
    """What the users would get if the waveguides chose with these log-probabilities, (W, N, K).

    Returns inputs for each pair and for each user. They let a waveguide see who is served already.
    """
    chances = logs.exp()
    flat = spill.flatten(1, 2)
    own = spill.diagonal(dim1=2, dim2=3)
    given = chances * own
    aimed = given.sum(1) + 1e-5
    received = (chances.flatten(1)[:, None] @ flat)[:, 0]
    costs = 1 / received
    weights = costs / costs.mean(1, True)
    worth = (flat @ (weights * costs)[..., None]).view_as(chances)
    share = own / (aimed[:, None] - given + own)
    pairs = [
        2 * chances,
        (worth / worth.amax(2, True)).log().clamp(min=-4) / 2,
        2 * share,
        logs.clamp(min=-8) / 4,
    ]
    users = [
        weights.log(),
        (aimed * costs).log().clamp(min=-4) / 2,
        chances.sum(1).log1p(),
        received.log() / 3,
    ]
    return torch.stack(pairs, -1), torch.stack(users, -1)


def _plus(total: Tensor, layer: nn.Linear, inputs: Tensor) -> Tensor:
    """Adds the layer's output in place. Making a new tensor of all pairs costs as much as filling it."""
    total.view(-1, layer.out_features).addmm_(inputs.reshape(-1, layer.in_features), layer.weight.T)
    return total


class _Round(nn.Module):
    """Every pair hears of the others' present leanings, and changes its own."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.pair = nn.Linear(width, width)
        self.tally = nn.Linear(_TALLY_PAIR, width, bias=False)
        self.user = nn.Linear(width + _TALLY_USER, width)
        self.waveguide = nn.Linear(width, width, bias=False)
        self.leaning = nn.Linear(width, 1, bias=False)
        nn.init.normal_(self.leaning.weight, std=0.01)

    def forward(self, each: Tensor, logs: Tensor, spill: Tensor) -> tuple[Tensor, Tensor]:
        pairs, users = _tally(logs, spill)
        users = self.user(torch.cat([each.sum(1) / each.shape[1], users], -1))
        waveguides = self.waveguide(each.sum(2) / each.shape[2])
        change = (
            _plus(self.pair(each), self.tally, pairs)
            .add_(users[:, None])
            .add_(waveguides[:, :, None])
            .relu_()
        )
        each = each + change if change.requires_grad else each.add_(change)
        return each, (logs + self.leaning(each)[..., 0]).log_softmax(-1)


class AimNetwork(nn.Module):
    """Like `PairNetwork`, it has one small network for every pair of a waveguide and a user."""

    def __init__(self, width: int, rounds: int, state: int = 0) -> None:
        super().__init__()
        self.pair = nn.Linear(PAIR, width)
        self.aim = nn.Linear(AIM, width, bias=False)
        self.user = nn.Linear(USER + TRAITS + state, width)
        self.waveguide = nn.Linear(WAVEGUIDE, width)
        self.first = nn.Linear(width, 1, bias=False)
        self.rounds = nn.ModuleList(_Round(width) for _ in range(rounds))
        self.head = nn.Linear(width, PATTERNS + 1)
        self.log_std = nn.Parameter(torch.tensor(-1.2))
        self.splits = nn.Buffer((torch.arange(PATTERNS + 1) // 2 == SPLIT).float(), persistent=False)
        for layer in self.first, self.head:
            nn.init.normal_(layer.weight, std=0.01)
        nn.init.zeros_(self.head.bias)

    def forward(self, seen: AimView) -> tuple[Tensor, Tensor]:
        """The users' log-probabilities, (W, N, K); and for each user, the patterns' logits and the offset."""
        table, aims, spill = (torch.from_numpy(part).to(self.log_std.device) for part in seen[:3])
        pairs, people, waveguides, room = split(table)
        people = torch.cat([people, room[:, None].expand(-1, people.shape[1], -1), state_in(table)], -1)
        each = _plus(self.pair(pairs.contiguous()), self.aim, aims)
        each = each.add_(self.user(people)[:, None]).add_(self.waveguide(waveguides)[:, :, None]).relu_()
        logs = (3 * self.first(each)[..., 0]).log_softmax(-1)
        for one in self.rounds:
            each, logs = one(each, logs, spill)
        rest = self.head(each)
        if logs.shape[2] <= logs.shape[1]:  # every user can have a whole waveguide
            rest = rest - 100 * self.splits
        return logs, rest

    def likeliest(self, seen: AimView) -> Tensor:
        """Aims, (W, 1, N, 3): each waveguide's user, pattern and offset."""
        logs, rest = self(seen)
        users = logs.argmax(-1, True)
        rest = rest.take_along_dim(users[..., None], 2)[:, :, 0]
        return torch.cat([users, rest[..., :PATTERNS].argmax(-1, True), rest[..., PATTERNS:]], -1)[:, None]

    def draw(self, seen: AimView, tries: int) -> tuple[Tensor, Tensor, Tensor]:
        """Aims, (W, T, N, 3); their log-likelihoods, (W, T); and the entropy of a waveguide's choice."""
        logs, rest = self(seen)
        joint = (logs[..., None] + rest[..., :PATTERNS].log_softmax(-1)).flatten(2)
        chances = joint.exp()
        drawn = torch.multinomial(chances.detach().flatten(0, 1), tries, True).view(*logs.shape[:2], tries)
        users, patterns = drawn // PATTERNS, drawn % PATTERNS
        centres = rest[..., PATTERNS].gather(2, users)
        spread = self.log_std.exp()
        offsets = (centres + spread * torch.randn_like(centres)).detach()
        density = -((offsets - centres) / spread).square() / 2 - (self.log_std + math.log(2 * math.pi) / 2)
        aims = torch.stack([users, patterns, offsets], -1).transpose(1, 2)
        return aims, (joint.gather(2, drawn) + density).sum(1), -(chances * joint).sum(2).mean()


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
    """This is the scene with the waveguides where they arrive."""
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
    """Its networks place the waveguides and the antennas, so it runs no search."""

    _tracks_users = True

    def __init__(self, config: Config, networks: AimedNetworks) -> None:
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
