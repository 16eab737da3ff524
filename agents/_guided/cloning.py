"""Starts the actor as a copy of a planner."""

import numpy as np
import torch

from pass_gym._envs.action import move_entries
from pass_gym.agents._guided.env import GuidedEnv
from pass_gym.agents._guided.network import SharedPolicy
from pass_gym.agents._guided.teacher import teacher_moves

_EPOCHS = 20
_BATCH = 256
_LEARNING_RATE = 5e-3
_REST = -0.08  # the budget taught for staying: near enough to 0 for exploration to try a move
_MOVE_WEIGHT = 5.0


def _demonstrations(env: GuidedEnv, steps: int) -> tuple[torch.Tensor, torch.Tensor]:
    config = env.config
    shown = [env.reset()]
    taught = []
    for _ in range(steps):
        entries = move_entries(config, teacher_moves(config, env.seen))
        entries[:, 1:] *= entries[:, :1]
        taught.append(entries.astype(np.float32))
        shown.append(np.asarray(env.step(entries)[0]))
    return torch.from_numpy(np.concatenate(shown[:-1])).flatten(1), torch.from_numpy(np.concatenate(taught))


def clone_teacher(policy: SharedPolicy, env: GuidedEnv, steps: int) -> None:
    """Fit the actor to `steps` steps of every env. Moves are rare, so they are drawn more often."""
    features, taught = _demonstrations(env, steps)
    moving = taught[:, 0] > 0
    updates = _EPOCHS * -(-len(taught) // _BATCH)
    optimizer = torch.optim.Adam(policy.mlp_extractor.parameters(), _LEARNING_RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimizer, 1.0, 0.0, updates)
    for batch in torch.multinomial(1 + _MOVE_WEIGHT * moving, updates * _BATCH, True).split(_BATCH):
        outputs = policy.mlp_extractor.forward_actor(features[batch])
        budget = taught[batch, :1]
        moves = taught[batch, 1:]
        budget_error = outputs[:, :1] - torch.where(budget > 0, budget, _REST)
        errors = outputs[:, 1:] - moves
        errors = errors * ~((moves.abs() >= 0.999 * budget) & (errors * moves > 0))  # the budget cuts these
        loss = budget_error.square().mean() + 3 * (errors.square() * (budget > 0)).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
        schedule.step()
    optimizer.zero_grad()
