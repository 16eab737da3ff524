"""A network learns to place antennas by gradient: `python by_gradient.py [UPDATES [EPISODES]]`."""

import dataclasses
import sys

import torch
from torch import nn

import pass_gym
from pass_gym import baselines, differentiable

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
torch.manual_seed(0)
updates, episodes = map(int, sys.argv[1:] + ["3000", "20"][len(sys.argv) - 1 :])
config = dataclasses.replace(pass_gym.SCENARIOS["hall"], size_x=20, size_y=12, waveguide_speed=0)
size, waveguides = torch.tensor([config.size_x, config.size_y]), torch.linspace(0, config.size_y, 4)
network = nn.Sequential(nn.Linear(4, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, 4)).double()
optimizer = torch.optim.Adam(network.parameters(), 3e-3)


def antennas_for(users: torch.Tensor) -> torch.Tensor:
    """The network names a spot on each waveguide. The antennas gather there, in phase at the nearest user."""
    users = users.take_along_dim(users[..., 1:].argsort(1), 1)
    spots = network((4 * users / size - 2).flatten(1)).sigmoid() * config.size_x
    squares = (spots[..., None] - users[:, None, :, 0]) ** 2 + (
        waveguides[:, None] - users[:, None, :, 1]
    ) ** 2
    return differentiable.focus(config, waveguides, spots, users.take_along_dim(squares.argmin(2, True), 1))


for _ in range(updates):
    users = torch.rand(256, 2, 2, dtype=torch.float64) * size
    optimizer.zero_grad()
    (-differentiable.user_rates(config, waveguides, antennas_for(users), users).amin(1).mean()).backward()
    optimizer.step()


def mine(observation):
    seen = pass_gym.read_observation(config, observation)
    antennas = antennas_for(torch.tensor(seen.users[None]))[0].detach()
    return pass_gym.action_for(config, seen.placement, pass_gym.Placement(waveguides, antennas))


policies = {"sparse-fpw": baselines.make_policy("sparse-fpw", config), "mine": mine}
pass_gym.compare(
    policies, config, episodes=episodes, seed=2_000_000, references=False, out="results/gradient"
)
