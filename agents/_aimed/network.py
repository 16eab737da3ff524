"""The network that aims each waveguide's antennas."""

import math

import torch
from torch import Tensor, nn

from pass_gym.agents._aimed.inputs import AIM, PATTERNS, SPLIT, AimView
from pass_gym.agents._networks.traits import TRAITS
from pass_gym.agents._networks.view import PAIR, USER, WAVEGUIDE, split, state_in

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
