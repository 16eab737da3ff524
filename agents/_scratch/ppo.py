"""PPO with a clipped ratio for each factor of the action."""

from typing import Any

import torch
from stable_baselines3 import PPO
from torch import Tensor

_GUIDE_WEIGHT, _ANCHOR_ENTROPY = 0.5, 0.01


class FactoredPPO(PPO):
    """The radius and each waveguide's choice have a ratio of their own, and share the advantage.

    One ratio for the whole action would be a product of N + 1, and be clipped after far smaller steps.
    """

    policy: Any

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
        advantages, moving = (advantages - advantages.mean()) / (advantages.std() + 1e-12), actions[:, :1] > 0
        with torch.no_grad():
            before = []
            for rows, taken in zip(
                features.split(self.batch_size), actions.split(self.batch_size), strict=True
            ):
                before.append(policy.likelihoods(policy.outputs(rows), taken)[:2])
            old_radii, old_guides = (torch.cat(parts) for parts in zip(*before, strict=True))
        own = _GUIDE_WEIGHT * advantages[:, None] * moving / moving.float().mean().clamp(min=0.01).sqrt()
        for _ in range(self.n_epochs):
            for batch in torch.randperm(len(actions)).split(self.batch_size):
                out = policy.outputs(features[batch])
                radii, guides, anchor_entropy = policy.likelihoods(out, actions[batch])
                gain = self._clipped(radii, old_radii[batch], advantages[batch]).mean()
                gain += self._clipped(guides, old_guides[batch], own[batch]).mean() * guides.shape[1] ** 0.5
                entropy = -(out.radii.exp() * out.radii).sum(1).mean()
                gain += remaining * (self.ent_coef * entropy + _ANCHOR_ENTROPY * anchor_entropy)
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
