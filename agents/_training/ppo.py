"""PPO for `PairNetwork`, in one room or in many: its advantages and its update."""

import math
from collections import defaultdict
from typing import NamedTuple

import torch
from torch import Tensor

from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._training.hyperparameters import Hyperparameters


class Rollout(NamedTuple):
    """What one room's envs did. The first two axes are the step and the env."""

    inputs: Tensor
    choices: Tensor
    log_likelihoods: Tensor
    rewards: Tensor
    values: Tensor
    """They come with one step more, for where the envs stand at the end. No episode ends inside a rollout."""


class Samples(NamedTuple):
    """A rollout made ready for the loss. The first two axes are a group at some step, and its envs."""

    inputs: Tensor
    choices: Tensor
    log_likelihoods: Tensor
    weights: Tensor
    """The advantage of the budget and of each waveguide's choice, as they count in the loss."""
    returns: Tensor
    spreads: Tensor
    """The advantages' standard deviation before they were scaled."""


def advantages_of(rewards: Tensor, values: Tensor, discount: float, gae_lambda: float) -> Tensor:
    """Generalised advantage estimation (Schulman et al.): how much better than expected each step went."""
    advantages = rewards + discount * values[1:] - values[:-1]
    for step in reversed(range(len(rewards) - 1)):
        advantages[step] += discount * gae_lambda * advantages[step + 1]
    return advantages


def samples_of(rollout: Rollout, h: Hyperparameters) -> Samples:
    advantages = advantages_of(rollout.rewards, rollout.values, h.discount, h.gae_lambda)
    returns = advantages + rollout.values[:-1]
    parts = rollout.inputs, rollout.choices, rollout.log_likelihoods, returns, advantages
    in_groups = [part.flatten(0, 1).unflatten(0, (-1, h.group)) for part in parts]
    inputs, choices, log_likelihoods, returns, advantages = in_groups
    # Where the users go next swamps what a move earns. It is the same for all of a group, and so cancels.
    advantages = advantages - (advantages.mean(1, True) if h.group > 1 else advantages.mean())
    spread = advantages.square().mean().sqrt() + 1e-8
    advantages = advantages[..., None] / spread
    moving = (choices[..., :1] > 0).float()
    # The waveguides' part of the gradient keeps its size, however many they are and however seldom they move.
    count = log_likelihoods.shape[-1] - 1
    each = h.waveguide_weight * advantages * moving / (count * moving.mean().clamp(min=0.01)).sqrt()
    weights = torch.cat([advantages, each.expand(-1, -1, count)], -1)
    return Samples(inputs, choices, log_likelihoods, weights, returns, spread.expand(returns.shape))


def loss_of(
    network: PairNetwork, samples: Samples, h: Hyperparameters, remaining: float
) -> tuple[Tensor, dict[str, Tensor]]:
    """The loss of a minibatch, and figures for the log. `remaining` is the share of the run that is left.

    The budget and each waveguide's choice have a clipped ratio of their own. One ratio for the whole action
    would be a product of N + 1, and be clipped after far smaller steps.
    """
    inputs, choices, before, weights, returns, spreads = (part.flatten(0, 1) for part in samples)
    now = network(inputs, choices)
    changes = now.log_likelihoods - before
    ratios = changes.exp()
    gain = torch.minimum(ratios * weights, ratios.clamp(1 - h.clip, 1 + h.clip) * weights).sum(1).mean()
    budget_entropy, anchor_entropy = now.entropies.mean(0)
    bonus = remaining * (h.budget_entropy * budget_entropy + h.anchor_entropy * anchor_entropy)
    errors = (now.values - returns).view(-1, h.group)
    value_loss = errors.square().mean()
    contrast = ((errors - errors.mean(1, True)) / spreads[0]).square().mean()
    with torch.no_grad():
        factors = (before != 0).sum().clamp(min=1)
        figures = {
            "approx_kl": (ratios - 1 - changes).sum() / factors,
            "clip_fraction": ((ratios - 1).abs() > h.clip).sum() / factors,
            "budget_entropy": budget_entropy.detach(),
            "anchor_entropy": anchor_entropy.detach(),
            "value_loss": value_loss.detach(),
        }
    return h.value_weight * value_loss + h.contrast_weight * contrast - gain - bonus, figures


def update(
    network: PairNetwork,
    optimizer: torch.optim.Optimizer,
    rollouts: list[Rollout],
    h: Hyperparameters,
    remaining: float,
) -> dict[str, float]:
    """Learn from one rollout of each room, and return the means of the figures for the log."""
    rooms = [samples_of(rollout, h) for rollout in rollouts]
    log = defaultdict(list)
    for _ in range(h.epochs):
        minibatches = [
            (room, rows)
            for room in rooms
            for rows in torch.randperm(len(room.inputs)).split(h.minibatch // h.group)
        ]
        for chosen in torch.randperm(len(minibatches)).split(h.rooms_per_step):
            optimizer.zero_grad()
            for room, rows in (minibatches[index] for index in chosen):
                minibatch = Samples(*(part.index_select(0, rows) for part in room))
                loss, figures = loss_of(network, minibatch, h, remaining)
                (loss / len(chosen)).backward()
                for name, figure in figures.items():
                    log[name].append(figure)
            torch.nn.utils.clip_grad_norm_(optimizer.param_groups[0]["params"], h.max_gradient, foreach=True)
            optimizer.step()
            network.log_std.data.clamp_(min=math.log(h.least_offset_std))
    for room, rollout in zip(rooms, rollouts, strict=True):
        missed = room.returns.flatten() - rollout.values[:-1].flatten()
        unexplained = missed.var(correction=0) / (room.returns.var(correction=0) + 1e-30)
        log["explained_variance"].append(1 - unexplained)
        log["moving_share"].append((room.choices[..., 0] > 0).float().mean())
    log["offset_std"].append(network.log_std.detach().exp())
    return {name: float(torch.stack(figures).mean()) for name, figures in log.items()}
