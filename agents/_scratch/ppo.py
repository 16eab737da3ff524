"""PPO with a clipped ratio and an advantage for each factor of the action."""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from torch import Tensor

from pass_gym._search.layouts import best_layouts
from pass_gym._settings.config import Config
from pass_gym.agents._scratch.view import positions, targets


def _unit(values: Tensor) -> Tensor:
    return values / (values.square().mean().sqrt() + 1e-12)


class FactoredPPO(PPO):
    """The radius is judged by the usual advantage. Each waveguide is also judged by its own *credit*.

    One reward cannot tell N waveguides which of them chose well. A waveguide's credit is the phase-free
    estimate with its choice, less that with another draw of its own policy, while all others stay as they
    chose: a counterfactual baseline, as in Foerster et al., "Counterfactual Multi-Agent Policy Gradients".
    """

    policy: Any
    config: Config
    credit_weight, shared_weight, anchor_entropy, lead = 1.0, 0.5, 0.01, 0.0

    def _credits(self, features: Tensor, actions: Tensor, others: Tensor) -> Tensor:
        credits, rows = torch.zeros(len(actions), self.config.num_waveguides), actions[:, 0] > 0
        if self.credit_weight and rows.any():
            users, here = positions(self.config, features[rows].numpy())
            both = np.stack(
                [targets(self.config, users, here, one[rows].numpy()) for one in (actions, others)], -1
            )
            if self.lead:
                from pass_gym.agents._scratch.view import split

                users[..., 1] += (
                    self.lead
                    * self.config.block_duration
                    * self.config.user_speed
                    * split(features[rows].numpy(), *self.policy.sizes)[1][..., 2]
                )
            swaps = best_layouts(self.config, users, both[..., 0], sweeps=1, elsewhere=both).swaps
            credits[rows] = _unit(torch.from_numpy(swaps[..., 0] - swaps[..., 1]).float())
        return credits

    def _clipped(self, new: Tensor, old: Tensor, advantages: Tensor) -> Tensor:
        clip_range: Any = self.clip_range
        ratios, limit = (new - old).exp(), clip_range(self._current_progress_remaining)
        return torch.minimum(ratios * advantages, ratios.clamp(1 - limit, 1 + limit) * advantages)

    def train(self) -> None:
        policy, buffer, remaining = self.policy, self.rollout_buffer, self._current_progress_remaining
        self._update_learning_rate(policy.optimizer)
        features, actions, returns, advantages = (
            torch.from_numpy(array).flatten(0, 1)
            for array in (buffer.observations, buffer.actions, buffer.returns, buffer.advantages)
        )
        advantages, moving = _unit(advantages - advantages.mean()), actions[:, :1] > 0
        with torch.no_grad():
            before = []
            for rows, taken in zip(
                features.split(self.batch_size), actions.split(self.batch_size), strict=True
            ):
                out = policy.outputs(rows)
                before.append((*policy.likelihoods(out, taken)[:2], policy.choose(out, taken[:, 0].long())))
            old_radii, old_guides, others = (torch.cat(parts) for parts in zip(*before, strict=True))
        own = (
            self.credit_weight * self._credits(features, actions, others)
            + self.shared_weight * advantages[:, None]
        )
        own = own * moving / moving.float().mean().clamp(min=0.01).sqrt()
        for _ in range(self.n_epochs):
            for batch in torch.randperm(len(actions)).split(self.batch_size):
                out = policy.outputs(features[batch])
                radii, guides, anchor_entropy = policy.likelihoods(out, actions[batch])
                gain = self._clipped(radii, old_radii[batch], advantages[batch]).mean()
                gain += self._clipped(guides, old_guides[batch], own[batch]).mean() * guides.shape[1] ** 0.5
                entropy = -(out.radii.exp() * out.radii).sum(1).mean()
                gain += remaining * (self.ent_coef * entropy + self.anchor_entropy * anchor_entropy)
                error = (out.values[:, 0] - returns[batch]).square().mean()
                policy.optimizer.zero_grad()
                (self.vf_coef * error - gain).backward()
                torch.nn.utils.clip_grad_norm_(policy.parameters(), self.max_grad_norm)
                policy.optimizer.step()
        self.logger.record("train/value_loss", error.item())
        self.logger.record("train/radius_entropy", entropy.item())
        self.logger.record("train/anchor_entropy", anchor_entropy.item())
        self.logger.record("train/moving_share", moving.float().mean().item())
        self.logger.record("train/std", policy.log_std.exp().item())
