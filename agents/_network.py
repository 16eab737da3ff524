"""The actor and critic: one small network for all waveguides, and a head on their mean."""

import math
from typing import Any

import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from pass_gym.agents._features import OWN, SHARED

_WIDTH, _HEAD = 32, 64
_FIRST_DEVIATIONS = (0.25, 0.12)  # of the budget and of a move
_VALUE_SCALE = 3.0


def _last_layer(inputs: int) -> nn.Linear:
    layer = nn.Linear(inputs, 1)
    nn.init.normal_(layer.weight, std=0.01)
    nn.init.zeros_(layer.bias)
    return layer


class _Encoder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Linear(OWN + SHARED, _WIDTH)
        self.all = nn.Sequential(
            nn.Linear(_WIDTH + SHARED, _HEAD), nn.SiLU(), nn.Linear(_HEAD, _HEAD), nn.SiLU()
        )

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        each = torch.relu(self.own(rows))
        return each, self.all(torch.cat([each.mean(1), rows[:, 0, OWN:]], 1))


class _ActorCritic(nn.Module):
    """In the shape of Stable-Baselines3's `MlpExtractor`, but its outputs are the means and the value."""

    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critic = _Encoder(), _Encoder()
        self.mix, self.context = nn.Linear(_WIDTH, _WIDTH), nn.Linear(_HEAD, _WIDTH)
        self.move, self.shortcut = _last_layer(_WIDTH), _last_layer(OWN + SHARED)
        self.budget, self.value = _last_layer(_HEAD), _last_layer(_HEAD)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        rows = features.unflatten(1, (-1, OWN + SHARED))
        each, whole = self.actor(rows)
        moves = self.move(torch.relu(self.mix(each) + self.context(whole)[:, None])) + self.shortcut(rows)
        return torch.cat([self.budget(whole), moves[..., 0]], 1)

    def forward_critic(self, features: Tensor) -> Tensor:
        return _VALUE_SCALE * self.value(self.critic(features.unflatten(1, (-1, OWN + SHARED)))[1])


class _GatedGaussian(DiagGaussianDistribution):
    """Without a budget the moves do nothing. Leaving them out of the likelihood removes only noise."""

    def log_prob(self, actions: Tensor) -> Tensor:
        each = self.distribution.log_prob(actions)
        return each[:, 0] + each[:, 1:].sum(1) * (actions[:, 0] > 0)


class SharedPolicy(ActorCriticPolicy):
    """No weight's shape depends on N or K."""

    def _build(self, lr_schedule: Schedule) -> None:
        extractor: Any = _ActorCritic()
        head: Any = nn.Identity()
        self.mlp_extractor, self.value_net = extractor, head
        self.log_std = nn.Parameter(torch.tensor([math.log(value) for value in _FIRST_DEVIATIONS]))
        self.action_dist = _GatedGaussian(math.prod(self.action_space.shape or ()))
        self.optimizer = torch.optim.Adam(self.parameters(), lr=lr_schedule(1), **self.optimizer_kwargs)

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        log_std = torch.cat([self.log_std[:1], self.log_std[1:].expand(latent_pi.shape[1] - 1)])
        return self.action_dist.proba_distribution(latent_pi, log_std)
