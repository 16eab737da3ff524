"""PPO for `PairNetwork`, in one room or in many: its hyperparameters, its advantages and its update."""

import math
from collections import defaultdict
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from pass_gym._base.checks import InputError
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._training.hyperparameters import Checked, within


@dataclass(frozen=True)
class Hyperparameters(Checked):
    """Of the `scratch` recipe. These defaults are for one room, from random weights."""

    width: int = within(32, 1, 1024)
    """Of the network's layers."""
    rounds: int = within(1, 1, 16)
    """How often the network's pairs hear from each other."""
    rooms: int = within(1, 1, 256)
    """Played side by side. Each is replaced when its episodes end."""
    envs: int = within(256, 1, 4096)
    """In each room."""
    group: int = within(4, 1, 4096)
    """So many envs share their users' tracks, and judge their actions against each other. 1 turns it off."""
    search_effort: int = within(1, 1, 64)
    """Of the antenna search during training."""
    episode: int = within(200, 1, 1_000_000)
    """The steps of an episode in training, rounded up to whole rollouts."""
    rollout: int = within(10, 1, 10_000)
    """The steps of every env from one update to the next."""
    epochs: int = within(1, 1, 100)
    """The passes over a rollout in an update."""
    minibatch: int = within(512, 1, 1_000_000)
    """The steps in a minibatch. They come from one room, since rooms differ in size."""
    rooms_per_step: int = within(1, 1, 256)
    """The minibatches whose gradients are averaged for one step of the optimiser."""
    learning_rate: float = within(3e-3, 0, 1)
    """At its peak. It rises over the first 2% of the run, and then falls linearly."""
    soap_period: int = within(0, 0, 10_000)
    """With 0 the optimiser is Adam. Otherwise it is SOAP, which renews its axes after so many steps."""
    discount: float = within(0.99, 0, 0.9999)
    """γ: what a reward is worth one block earlier."""
    gae_lambda: float = within(0.85, 0, 1)
    """λ: near 1 an advantage trusts the rewards that followed, and near 0 the critic."""
    clip: float = within(0.2, 0, 10)
    """How far a likelihood ratio may leave 1 before it stops counting."""
    waveguide_weight: float = within(0.5, 0, 100)
    """Of the waveguides' choices in the loss, beside the budget's."""
    budget_entropy: float = within(0.04, 0, 100)
    """The bonus for an uncertain budget. It falls to 0 over the run."""
    anchor_entropy: float = within(0.01, 0, 100)
    """The same for the anchors."""
    least_offset_std: float = within(0.16, 1e-6, 10)
    """In heights. Left alone, the offsets' noise dwindles until their gradient drowns all others."""
    value_weight: float = within(1.0, 0, 1e6)
    """Of the critic's squared error in the loss."""
    contrast_weight: float = within(0.4, 0, 1e6)
    """Of the part of that error in which the envs of a group differ, over the advantages' variance."""
    max_gradient: float = within(1.0, 1e-9, 1e9)
    """The norm to which gradients are clipped."""
    tries: int = within(8, 2, 4096)
    """Of aims, or of a task's controls, in each situation."""
    aim_minibatch: int = within(64, 1, 100_000)
    """The situations in a minibatch of tries, which all come from one step in one room."""
    aim_memory: int = within(16, 1, 10_000)
    """So many of the latest minibatches are kept to draw from. They are tried afresh each time."""
    control_width: int = within(48, 1, 1024)
    """Of the layers of the network that chooses a task's controls."""
    control_updates: int = within(12, 1, 10_000)
    """The steps of its optimiser after each rollout."""
    control_learning_rate: float = within(4e-3, 0, 1)
    """At its peak."""
    least_control_std: float = within(0.1, 1e-6, 10)
    """Of the noise on a control, whose range is 2. This floor falls to a fiftieth over the run."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.envs % self.group or self.minibatch % self.group:
            raise InputError(
                f"envs and minibatch must be multiples of group={self.group}. Change one of them."
            )


class Rollout(NamedTuple):
    """What one room's envs did. The first two axes are the step and the env."""

    inputs: Tensor
    choices: Tensor
    log_likelihoods: Tensor
    rewards: Tensor
    values: Tensor
    """With one step more, for where the envs stand at the end. No episode ends inside a rollout."""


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
    inputs, choices, log_likelihoods, returns, advantages = (
        part.flatten(0, 1).unflatten(0, (-1, h.group))
        for part in (*rollout[:3], advantages + rollout.values[:-1], advantages)
    )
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
        log["explained_variance"].append(
            1 - missed.var(correction=0) / (room.returns.var(correction=0) + 1e-30)
        )
        log["moving_share"].append((room.choices[..., 0] > 0).float().mean())
    log["offset_std"].append(network.log_std.detach().exp())
    return {name: float(torch.stack(figures).mean()) for name, figures in log.items()}
