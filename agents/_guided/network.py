"""The actor and critic: one small network for all waveguides, and a head on their mean."""

import math
from typing import Any

import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from pass_gym.agents._guided.features import OWN, SHARED

_WIDTH, _HEAD = 32, 64
_FIRST_DEVIATIONS, _LAST_DEVIATIONS = (0.03, 0.06), (0.012, 0.03)  # of the budget and of a move
_CRITIC_PACE = 10  # its learning rate over the actor's: the critic starts from nothing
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
        self.actor = _Encoder()
        self.critic = _Encoder()
        self.mix = nn.Linear(_WIDTH, _WIDTH)
        self.context = nn.Linear(_HEAD, _WIDTH)
        self.move = _last_layer(_WIDTH)
        self.shortcut = _last_layer(OWN + SHARED)
        self.budget = _last_layer(_HEAD)
        self.value = _last_layer(_HEAD)

    def forward(self, features: Tensor) -> tuple[Tensor, Tensor]:
        return self.forward_actor(features), self.forward_critic(features)

    def forward_actor(self, features: Tensor) -> Tensor:
        rows = features.unflatten(1, (-1, OWN + SHARED))
        each, whole = self.actor(rows)
        moves = self.move(torch.relu(self.mix(each) + self.context(whole)[:, None])) + self.shortcut(rows)
        return torch.cat([self.budget(whole), moves[..., 0]], 1)

    def forward_critic(self, features: Tensor) -> Tensor:
        return _VALUE_SCALE * self.value(self.critic(features.unflatten(1, (-1, OWN + SHARED)))[1])


class _ClippedGaussian(DiagGaussianDistribution):
    """The likelihood of what an action does, which has the same policy gradient with far less noise.

    All budgets below 0 do the same, and so do all moves beyond the budget; each such tail counts as one
    outcome (Fujita and Maeda's clipped action policy gradient). Without a budget the moves do not count.
    """

    def log_prob(self, actions: Tensor) -> Tensor:
        normal = self.distribution
        budget = actions[:, :1].clamp(0, 1)
        high = torch.cat([torch.ones_like(budget), budget.expand(-1, actions.shape[1] - 1)], 1)
        low = torch.cat([torch.zeros_like(budget), -high[:, 1:]], 1)
        beyond = torch.where(actions >= high, normal.mean - high, low - normal.mean) / normal.stddev
        inside = (low < actions) & (actions < high)
        each = torch.where(inside, normal.log_prob(actions), torch.special.log_ndtr(beyond))
        return each[:, 0] + each[:, 1:].sum(1) * (budget[:, 0] > 0)


class SharedPolicy(ActorCriticPolicy):
    """No weight's shape depends on N or K."""

    def _build(self, lr_schedule: Schedule) -> None:
        extractor: Any = _ActorCritic()
        head: Any = nn.Identity()
        self.mlp_extractor = extractor
        self.value_net = head
        self.log_std = nn.Parameter(torch.tensor(_FIRST_DEVIATIONS).log(), requires_grad=False)
        self.action_dist = _ClippedGaussian(math.prod(self.action_space.shape or ()))
        critic = [*extractor.critic.parameters(), *extractor.value.parameters()]
        actor = [weight for weight in extractor.parameters() if not any(weight is other for other in critic)]
        groups: list[dict[str, Any]] = [{"params": actor}, {"params": critic, "pace": _CRITIC_PACE}]
        self.optimizer = torch.optim.Adam(groups, lr=lr_schedule(1), **self.optimizer_kwargs)

    def narrow_exploration(self, progress: float) -> None:
        """The agent is judged without noise, so it should not end up relying on any."""
        first, last = torch.tensor([_FIRST_DEVIATIONS, _LAST_DEVIATIONS]).log()
        self.log_std.data = first.lerp(last, min(progress, 1.0))

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        log_std = torch.cat([self.log_std[:1], self.log_std[1:].expand(latent_pi.shape[1] - 1)])
        return self.action_dist.proba_distribution(latent_pi, log_std)
