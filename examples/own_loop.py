"""Train `agents.PairNetwork` in a loop of your own: `python own_loop.py [UPDATES [EPISODES]]`.

It earns 0.18 ± 0.03 more than `delay-aware`, and less than `chase`.
"""

import sys

import gymnasium as gym
import torch

import pass_gym
from pass_gym import agents, baselines

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
torch.manual_seed(0)
updates = int(sys.argv[1]) if len(sys.argv) > 1 else 1_000
episodes = int(sys.argv[2]) if len(sys.argv) > 2 else 20
config = pass_gym.SCENARIOS["hall"]
env_id = "MovableWaveguidePASS-AutoAntenna-v0"
discount = 0.7
envs = gym.make_vec(env_id, 256, config=config, search_effort=1, max_episode_steps=-1)
network = agents.PairNetwork(width=32, rounds=1)
optimizer = torch.optim.Adam(network.parameters(), 3e-3)

observations, _ = envs.reset(seed=2**32)
inputs = network.inputs(config, observations)
for _ in range(updates):
    decision = network(inputs)
    actions = network.actions(config, observations, decision.choices)
    observations, rewards, *_ = envs.step(actions)
    inputs = network.inputs(config, observations)
    with torch.no_grad():  # the target is one step's reward above the batch's mean, and what follows it
        targets = torch.tensor(rewards - rewards.mean()).float() + discount * network(inputs).values
    advantages = targets - decision.values
    weights = (advantages - advantages.mean()).detach() / advantages.detach().std()
    gain = weights * decision.log_likelihoods.sum(1) + 0.05 * decision.entropies[:, 0]
    loss = (advantages.square() - gain).mean()
    optimizer.zero_grad()
    loss.backward()
    optimizer.step()

policies = {name: baselines.make_policy(name, config) for name in ("delay-aware", "at-rest")}
policies["mine"] = network.policy(config)
pass_gym.compare(policies, config, episodes=episodes, references=False, out="results/loop")
