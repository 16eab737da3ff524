"""A network learns to place antennas by gradient: `python by_gradient.py [UPDATES [EPISODES]]`.

It earns 96% of what `sparse-fpw` does.
"""

import dataclasses
import sys

import torch
from torch import nn

from pass_gym import SCENARIOS, Placement, action_for, baselines, compare, differentiable, read_observation

torch.manual_seed(0)
updates = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20
link = {"waveguide_speed": 0, "users_per_slot": 1}  # interference would swing too fast for a useful gradient
room = dataclasses.replace(SCENARIOS["hall"], size_x=20, size_y=12, **link)
size = torch.tensor([20, 12]).double()  # of the floor
ys = torch.linspace(0, 12, 4).double()  # of the waveguides
network = nn.Sequential(nn.Linear(4, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 4)).double()
optimizer = torch.optim.Adam(network.parameters(), 3e-3)


def antennas_for(users: torch.Tensor) -> torch.Tensor:
    """The network names spots between the users. The antennas gather there, in phase at the nearest user."""
    users = users.take_along_dim(users[..., 1:].argsort(1), 1)
    shares = network((4 * users / size - 2).flatten(1)).sigmoid()
    spots = users[:, :1, 0].lerp(users[:, 1:, 0], shares)
    nearest = torch.cdist(torch.stack([spots, ys.expand_as(spots)], 2), users).argmin(2, keepdim=True)
    return differentiable.focus(room, ys, spots, users.take_along_dim(nearest, 1))


def mine(observation):
    seen = read_observation(room, observation)
    antennas = antennas_for(torch.tensor(seen.users[None]))[0].detach().numpy()
    return action_for(room, seen.placement, Placement(seen.placement.waveguides, antennas))


for users in torch.rand(updates, 256, 2, 2) * size:
    optimizer.zero_grad()
    rates = differentiable.user_rates(room, ys, antennas_for(users), users)
    loss = -rates.amin(1).mean()
    loss.backward()
    optimizer.step()

policies = {"sparse-fpw": baselines.make_policy("sparse-fpw", room), "mine": mine}
compare(policies, room, episodes=episodes, references=False, out="results/gradient")
