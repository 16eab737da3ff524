"""The actor and critic: one small network for every pair of a waveguide and a user."""

from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor, nn

from pass_gym._base.arrays import HIGH, LOW, Array, Y
from pass_gym._base.checks import finite_array, integer
from pass_gym._envs.action import move_entries, tuning_seconds
from pass_gym._envs.observation import Scene, checked_observations, decode
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._search.layouts import in_order
from pass_gym._search.limits import waveguide_limits
from pass_gym._settings.config import Config, checked_config
from pass_gym.agents._networks.inputs import (
    BELIEVED,
    PAIR,
    POOLED,
    TRAITS,
    USER,
    WAVEGUIDE,
    split,
    state_in,
    view,
)
from pass_gym.agents._torch_state import acting
from pass_gym.baselines import Policy, WaveguidePolicy
from pass_gym.baselines._policies.mapping import Believing
from pass_gym.baselines._searches.belief import no_boxes

# What `PairNetwork`'s choices mean. Stored weights depend on every detail here.
#
# A choice has 1 + 2N entries: the index of a move budget; each waveguide's anchor, which is a user, or K for
# its own place; and each waveguide's offset from its anchor, in heights.

BUDGETS = np.array([0, 0.025, 0.05, 0.1, 0.17, 0.3, 0.5, 1])
"""The shares of a block that the motors may use."""


def moves_of(config: Config, seen: Scene, choices: Array) -> Array:
    """Metres, (W, N). Waveguides cannot pass each other, so those that ask to swap their targets."""
    count = config.num_waveguides
    here = seen.placement.waveguides
    anchors = choices[:, 1 : 1 + count].astype(int)
    offsets = choices[:, 1 + count :]
    chosen = np.take_along_axis(seen.users[..., Y], np.minimum(anchors, config.num_users - 1), axis=1)
    wanted = np.where(anchors < config.num_users, chosen, here) + offsets * config.height
    reaches = BUDGETS[choices[:, :1].astype(int)] * config.block_duration * config.waveguide_speed
    limits = waveguide_limits(config, here, reaches)
    goals = in_order(config, np.clip(wanted, limits[..., LOW], limits[..., HIGH]))
    return np.where(choices[:, :1] > 0, goals - here, 0.0)


_MOVE_IF = 0.25  # without noise it moves from this chance up: one that stays so high would soon come true


class Decision(NamedTuple):
    """What a `PairNetwork` returns for W worlds."""

    choices: Tensor
    """They have the shape (W, 1 + 2N). `PairNetwork.actions` turns them into actions."""
    log_likelihoods: Tensor
    """These (W, 1 + N) are of the budget, and of each waveguide's anchor and offset, which are 0 without a
    budget. Their sum is that of the whole choice.
    """
    entropies: Tensor
    """These (W, 2) are of the budget, and the mean over the waveguides' anchors, which is 0 without a budget.
    """
    values: Tensor
    """These are the critic's values, (W,)."""


def _head(inputs: int, width: int, outputs: int) -> nn.Sequential:
    last = nn.Linear(width, outputs)
    nn.init.normal_(last.weight, std=0.01)
    nn.init.zeros_(last.bias)
    return nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU(), last)


def _mean(values: Tensor, axis: int) -> Tensor:
    """Return the mean. Its gradient is quicker than that of `Tensor.mean`, which divides the large tensor."""
    return values.sum(axis) / values.shape[axis]


def _for_budgets(described: Tensor, weights: Tensor, budgets: Tensor) -> Tensor:
    """Each world's last axis times its budget's weights, (width, 2). One product for all is quickest."""
    every = (described @ weights.transpose(0, 1).flatten(1)).unflatten(-1, (-1, 2))
    return every[torch.arange(len(budgets), device=budgets.device), ..., budgets, :]


def _joined(pairs: Tensor, users: Tensor, waveguides: Tensor) -> Tensor:
    return (pairs + users[:, None]).add_(waveguides[:, :, None]).relu_()


def _draw(logs: Tensor) -> Tensor:
    """An index along the last axis, from log-probabilities."""
    return (logs - torch.rand_like(logs).log_().neg_().log_()).argmax(-1)


def _likeliest_budgets(logs: Tensor) -> Tensor:
    """Return 0, or if a move is likely enough, the median of the others."""
    odds = logs[:, 1:].exp()
    moving = odds.sum(1)
    return (1 + (odds.cumsum(1) < moving[:, None] / 2).sum(1)) * (moving > _MOVE_IF)


def _seen(config: Config, observations: ArrayLike) -> Scene:
    return decode(config, np.atleast_2d(checked_observations(checked_config(config), observations)))


class _Round(nn.Module):
    """Every pair hears from the other pairs of its user and of its waveguide."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.pair, self.user, self.waveguide = (nn.Linear(width, width) for _ in range(3))

    def forward(self, each: Tensor) -> Tensor:
        return each + _joined(self.pair(each), self.user(_mean(each, 1)), self.waveguide(_mean(each, 2)))


class PairNetwork(nn.Module):
    """The network of `ppo-general` and of the `scratch` recipe, as a plain torch module.

    No weight's shape depends on the room, so one network serves any number of waveguides and users. It first
    chooses how much of the block the motors may use. If that is more than none, each waveguide then chooses a
    user, or its own place, and an offset from there. It acts on the AutoAntenna id:

        decision = network(network.inputs(config, observations))
        envs.step(network.actions(config, observations, decision.choices))

    Args:
        width: Of the layers for pairs, users and waveguides. The heads are twice as wide.
        rounds: How often the pairs hear from each other before they choose.
    """

    _state = 0
    """It has so many inputs for a task's state.

    They come last in every layer, so that other weights can be widened.
    """

    def __init__(self, width: int = 32, rounds: int = 1, *, _state: int = 0, _believes: bool = False) -> None:
        super().__init__()
        self._state = _state
        user = USER + TRAITS + _state
        self.width = integer("width", width, 1, 1024)
        self.rounds = integer("rounds", rounds, 1, 16)
        # Checkpoints number the parameters in this order, and weights files hold them under these names.
        self.log_std = nn.Parameter(torch.tensor(-0.7))
        # By budget: how a pair, or a waveguide alone, gives an anchor's logit and its offset.
        self.to_user = nn.Parameter(0.01 * torch.randn(len(BUDGETS), width, 2))
        self.to_self = nn.Parameter(0.01 * torch.randn(len(BUDGETS), width, 2))
        self.shared = nn.Parameter(0.01 * torch.randn(2, width, 2))
        self.pair = nn.Linear(PAIR + BELIEVED * _believes, width)
        self.user = nn.Linear(user, width)
        self.waveguide = nn.Linear(WAVEGUIDE, width)
        self.users = nn.Sequential(nn.Linear(width + user, width), nn.SiLU())
        self.waveguides = nn.Sequential(nn.Linear(width + WAVEGUIDE + width * bool(_state), width), nn.SiLU())
        self.context = nn.Linear(4 * width, width)
        self.mix, self.mix_user, self.mix_waveguide = (nn.Linear(width, width) for _ in range(3))
        summary = 4 * width + POOLED + user + _state
        self.budget = _head(summary, 2 * width, len(BUDGETS))
        self.value = _head(summary, 2 * width, 1)
        self.early_rounds = nn.Sequential(*(_Round(width) for _ in range(rounds - 1)))

    def forward(self, inputs: Tensor, choices: Tensor | None = None, deterministic: bool = False) -> Decision:
        """Draw choices for these `inputs`, take the likeliest ones, or judge the `choices` that are given."""
        _, people, waveguides, room = split(inputs)
        pairs = inputs[:, :-1, :-1, : self.pair.in_features]
        worlds, count = waveguides.shape[:2]
        state = state_in(inputs)
        people = torch.cat([people, room[:, None].expand(-1, people.shape[1], -1), state], -1)

        # Describe every pair, then every user and waveguide, then the whole scene.
        each = _joined(self.pair(pairs.contiguous()), self.user(people), self.waveguide(waveguides))
        each = self.early_rounds(each)
        users = self.users(torch.cat([_mean(each, 1), people], -1))
        # State can single out a few users, whom a mean would drown.
        peaks = [each.amax(2)] if self._state else []
        highest = [state.amax(1)] if self._state else []
        waveguides = self.waveguides(torch.cat([_mean(each, 2), waveguides, *peaks], -1))
        pooled = torch.cat([users.mean(1), users.amax(1), waveguides.mean(1), waveguides.amax(1)], -1)
        means = people.mean(1)
        most = people[..., :POOLED].amax(1)
        scene = torch.cat([pooled, means[:, :POOLED], most, means[:, POOLED:], *highest], -1)

        # The budget.
        budget_logs = self.budget(scene).log_softmax(-1)
        if choices is not None:
            budgets = choices[:, 0].long()
        else:
            budgets = _likeliest_budgets(budget_logs) if deterministic else _draw(budget_logs)

        # In the worlds that have a budget, each waveguide's anchor and offset.
        rows = budgets.nonzero()[:, 0]
        logs, centres = self._anchors(
            *(part.index_select(0, rows) for part in (each, users, waveguides, pooled, budgets))
        )
        if choices is not None:
            anchors = choices[rows, 1 : 1 + count].long()
        else:
            anchors = logs.argmax(-1) if deterministic else _draw(logs)
        centres = centres.gather(-1, anchors[..., None])[..., 0]
        spread = self.log_std.exp()
        if choices is None:
            offsets = centres if deterministic else centres + spread * torch.randn_like(centres)
            choices = inputs.new_zeros(worlds, 1 + 2 * count)
            choices[rows] = torch.cat([budgets[rows, None], anchors, offsets.detach()], 1)

        # How likely and how uncertain the choices are. Without a budget, the waveguides' parts are 0.
        errors = (choices[rows, 1 + count :] - centres) / spread
        density = -errors.square() / 2 - (self.log_std + np.log(2 * np.pi) / 2)
        of_waveguides = logs.gather(-1, anchors[..., None])[..., 0] + density
        anchor_entropy = -(logs.exp() * logs).sum(2).mean(1, True)
        moved = torch.cat([of_waveguides, anchor_entropy], 1)
        moved = inputs.new_zeros(worlds, count + 1).index_copy(0, rows, moved)
        log_likelihoods = torch.cat([budget_logs.gather(1, budgets[:, None]), moved[:, :count]], 1)
        budget_entropy = -(budget_logs.exp() * budget_logs).sum(1)
        entropies = torch.stack([budget_entropy, moved[:, count]], 1)
        return Decision(choices, log_likelihoods, entropies, self.value(scene)[:, 0])

    def _anchors(
        self, each: Tensor, users: Tensor, waveguides: Tensor, pooled: Tensor, budgets: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The anchors' log-probabilities and mean offsets, each (W, N, K + 1)."""
        own = self.mix_waveguide(waveguides) + self.context(pooled)[:, None]
        each = _joined(self.mix(each), self.mix_user(users), own)
        to_users = _for_budgets(each, self.to_user + self.shared[0], budgets)
        to_self = _for_budgets(own.relu(), self.to_self + self.shared[1], budgets)
        logits, offsets = torch.cat([to_users, to_self[:, :, None]], 2).unbind(-1)
        return (3 * logits).log_softmax(-1), offsets

    @property
    def _believes(self) -> bool:
        """Tell whether it reads a belief about the clutter."""
        return self.pair.in_features > PAIR

    def _view(self, config: Config, seen: Scene, boxes: Array | None = None) -> Tensor:
        """Return its inputs. Without `boxes`, a network with a belief takes the room to have no clutter."""
        if self._believes and boxes is None:
            boxes = no_boxes(len(seen.users))
        return torch.from_numpy(view(config, seen, self._state > 0, boxes)).to(self.log_std)

    def inputs(self, config: Config, observations: ArrayLike) -> Tensor:
        """What the network sees of a batch of observations of either id. The first axis is the batch's."""
        return self._view(config, _seen(config, observations))

    def actions(self, config: Config, observations: ArrayLike, choices: Tensor) -> Array:
        """The actions for the AutoAntenna id that those choices stand for."""
        seen = _seen(config, observations)
        shape = len(seen.users), 1 + 2 * config.num_waveguides
        chosen = finite_array("choices", choices.detach().cpu(), shape, "a row for each observation")
        return move_entries(config, moves_of(config, seen, chosen), tuning_seconds(config))

    def policy(self, config: Config, search_effort: int | None = None) -> Policy:
        """A policy for `compare` that acts with this network. Our search places the antennas."""
        return (MappingAgent if self._believes else PairAgent)(config, self, search_effort)


class PairAgent(WaveguidePolicy):
    """A `PairNetwork` moves the waveguides, and our search places the antennas."""

    def __init__(self, config: Config, network: PairNetwork, search_effort: int | None = None) -> None:
        super().__init__(config, SEARCH_EFFORT if search_effort is None else search_effort)
        self._network = network

    def moves(self, scene: Scene, deterministic: bool) -> Array:
        return self._moves(scene, deterministic, None)

    def _moves(self, scene: Scene, deterministic: bool, boxes: Array | None) -> Array:
        network = self._network
        with acting():
            choices = network(network._view(self.config, scene, boxes), deterministic=deterministic).choices
        return moves_of(self.config, scene, choices.cpu().numpy())


class MappingAgent(Believing, PairAgent):
    """It has the belief and the antennas of `mapping`, and a `PairNetwork` moves the waveguides."""

    def moves_among(self, boxes: Array, scene: Scene, deterministic: bool) -> Array:
        return self._moves(scene, deterministic, boxes)
