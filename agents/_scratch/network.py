"""The actor and critic: one small network for every pair of a waveguide and a user.

No weight's shape depends on N or K.
"""

from typing import Any, NamedTuple

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from pass_gym.agents._scratch.view import GUIDE, PAIR, RADII, USER, split

_WIDTH, _HEAD = 32, 64
_MOVE_IF = 0.25  # without noise it moves from this chance up: one that stays so high would soon come true


class Outputs(NamedTuple):
    radii: Tensor
    """Log-probabilities, (W, radii)."""
    values: Tensor
    pairs: Tensor
    guides: Tensor


def _small(layer: nn.Linear) -> nn.Linear:
    nn.init.normal_(layer.weight, std=0.01)
    nn.init.zeros_(layer.bias)
    return layer


def _head(inputs: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, _HEAD),
        nn.SiLU(),
        nn.Linear(_HEAD, _HEAD),
        nn.SiLU(),
        _small(nn.Linear(_HEAD, outputs)),
    )


class _Network(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.pair, self.user, self.guide = (nn.Linear(size, _WIDTH) for size in (PAIR, USER, GUIDE))
        self.users = nn.Sequential(nn.Linear(_WIDTH + USER, _WIDTH), nn.SiLU())
        self.guides = nn.Sequential(nn.Linear(_WIDTH + GUIDE, _WIDTH), nn.SiLU())
        self.context = nn.Linear(4 * _WIDTH, _WIDTH)
        self.mix, self.mix_user, self.mix_guide = (nn.Linear(_WIDTH, _WIDTH) for _ in range(3))
        self.radius, self.value = _head(4 * _WIDTH + 2 * USER, len(RADII)), _head(4 * _WIDTH + 2 * USER, 1)
        # By radius: how a pair, or a waveguide alone, gives an anchor's logit and its offset.
        self.to_user, self.to_self = (
            nn.Parameter(0.01 * torch.randn(len(RADII), _WIDTH, 2)) for _ in range(2)
        )
        self.shared = nn.Parameter(0.01 * torch.randn(2, _WIDTH, 2))

    def forward(self, pairs: Tensor, people: Tensor, guides: Tensor) -> Outputs:
        each = (self.pair(pairs) + self.user(people)[:, None] + self.guide(guides)[:, :, None]).relu_()
        users = self.users(torch.cat([each.mean(1), people], -1))
        guides = self.guides(torch.cat([each.mean(2), guides], -1))
        pooled = torch.cat([users.mean(1), users.amax(1), guides.mean(1), guides.amax(1)], -1)
        own = self.mix_guide(guides) + self.context(pooled)[:, None]
        whole = torch.cat([pooled, people.mean(1), people.amax(1)], -1)
        return Outputs(
            self.radius(whole).log_softmax(-1),
            self.value(whole),
            each,
            torch.cat([own, self.mix_user(users)], 1),
        )

    def anchors(self, out: Outputs, rows: Tensor, radii: Tensor) -> tuple[Tensor, Tensor]:
        """For those rows and their radii: log-probabilities and mean offsets, each (rows, N, K + 1)."""
        each, count = out.pairs[rows], out.pairs.shape[1]
        own, users = out.guides[rows, :count], out.guides[rows, count:]
        each = (self.mix(each) + own[:, :, None] + users[:, None]).relu_()
        to_users = (each.flatten(1, 2) @ (self.to_user[radii] + self.shared[0])).unflatten(1, each.shape[1:3])
        to_self = own.relu() @ (self.to_self[radii] + self.shared[1])
        logits, offsets = torch.cat([to_users, to_self[:, :, None]], 2).unbind(-1)
        return (3 * logits).log_softmax(-1), offsets


def _draw(log_probabilities: Tensor) -> Tensor:
    return (log_probabilities - torch.empty_like(log_probabilities).exponential_().log()).argmax(-1)


class PairPolicy(ActorCriticPolicy):
    """It draws a radius; then, if that is not 0, each waveguide draws an anchor and an offset from it."""

    def __init__(self, *args: Any, sizes: tuple[int, int], **kwargs: Any) -> None:
        self.sizes = sizes
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = _Network()
        self.log_std = nn.Parameter(torch.tensor(-0.7))
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def outputs(self, features: Tensor) -> Outputs:
        return self.network(*split(features, *self.sizes))

    def choose(self, out: Outputs, radii: Tensor, deterministic: bool = False) -> Tensor:
        """Whole actions for these radii."""
        rows, count = radii.nonzero()[:, 0], self.sizes[0]
        logs, means = self.network.anchors(out, rows, radii[rows])
        anchors = logs.argmax(-1) if deterministic else _draw(logs)
        offsets = means.gather(-1, anchors[..., None])[..., 0]
        if not deterministic:
            offsets = offsets + self.log_std.exp() * torch.randn_like(offsets)
        actions = torch.zeros(len(radii), 1 + 2 * count)
        actions[rows] = torch.cat([radii[rows, None], anchors, offsets], 1)
        return actions

    def likelihoods(self, out: Outputs, actions: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The log-likelihood of the radius (W,) and of each waveguide's choice (W, N), and the anchors'
        entropy."""
        radii, count = actions[:, 0].long(), self.sizes[0]
        rows = radii.nonzero()[:, 0]
        logs, means = self.network.anchors(out, rows, radii[rows])
        anchors = actions[rows, 1 : 1 + count, None].long()
        errors = (actions[rows, 1 + count :] - means.gather(-1, anchors)[..., 0]) / self.log_std.exp()
        each = logs.gather(-1, anchors)[..., 0] - errors.square() / 2 - self.log_std
        entropy = -(logs.exp() * logs).sum() / (count * len(radii))
        return (
            out.radii.gather(1, radii[:, None])[:, 0],
            torch.zeros(len(radii), count).index_put((rows,), each),
            entropy,
        )

    def forward(self, obs: Any, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """The likelihood is left at 0: the update works it out, factor by factor."""
        out = self.outputs(obs)
        if deterministic:
            odds = out.radii[:, 1:].exp()
            moving = odds.sum(1)
            radii = (1 + (odds.cumsum(1) < moving[:, None] / 2).sum(1)) * (moving > _MOVE_IF)
        else:
            radii = _draw(out.radii)
        return self.choose(out, radii, deterministic), out.values, torch.zeros(len(obs))

    def predict_values(self, obs: Any) -> Tensor:
        return self.outputs(obs).values

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self(observation, deterministic)[0]
