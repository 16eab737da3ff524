"""A plain PPO in one file, on Gymnasium's usual wrappers: `python single_file_ppo.py [STEPS [EPISODES]]`."""

import argparse

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import pass_gym

ROLLOUT = 5  # episodes between two updates
EPOCHS = 8  # passes over each rollout
MINIBATCH = 250
LEARNING_RATE = 2e-3  # at first; it falls to 0
DISCOUNT = 0.8  # a move pays off within a few blocks
TRACE_DECAY = 0.8  # the λ of generalised advantage estimation
CLIP = 0.2  # how far an update may change an action's probability


def network(inputs, outputs):
    layers = nn.Sequential(
        nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    )
    layers[-1].weight.data *= 0.01  # so that the first outputs are near 0
    layers[-1].bias.data.zero_()
    return layers


class Agent(nn.Module):
    def __init__(self, env):
        super().__init__()
        inputs = env.observation_space.shape[0]
        outputs = env.action_space.shape[0]
        self.actor = network(inputs, outputs)
        self.critic = network(inputs, 1)
        self.log_std = nn.Parameter(torch.full((outputs,), -1.0))

    @torch.no_grad()
    def act(self, observation):
        """The mean action."""
        return self.actor(torch.as_tensor(observation, dtype=torch.float32)).numpy()

    def log_probabilities(self, observations, actions):
        return (
            torch.distributions.Normal(self.actor(observations), self.log_std.exp()).log_prob(actions).sum(1)
        )


def play(env, agent):
    """One episode with noisy actions. There is one more observation than there are actions."""
    observations = [env.reset()[0]]
    actions = []
    rewards = []
    spread = agent.log_std.detach().exp().numpy()
    truncated = False
    while not truncated:  # these envs never terminate
        actions.append(rng.normal(agent.act(observations[-1]), spread))
        observation, reward, _, truncated, _ = env.step(actions[-1])
        observations.append(observation)
        rewards.append(reward)
    return [torch.tensor(np.array(part), dtype=torch.float32) for part in (observations, actions, rewards)]


@torch.no_grad()
def experience(env, agent):
    """One episode's observations, actions, log probabilities, advantages and returns."""
    observations, actions, rewards = play(env, agent)
    values = agent.critic(observations)[:, 0]
    advantages = (rewards + DISCOUNT * values[1:] - values[:-1]).numpy()
    for step in reversed(range(len(advantages) - 1)):
        advantages[step] += DISCOUNT * TRACE_DECAY * advantages[step + 1]
    advantages = torch.from_numpy(advantages)
    observations = observations[:-1]
    log_probabilities = agent.log_probabilities(observations, actions)
    return observations, actions, log_probabilities, advantages, advantages + values[:-1]


def loss(agent, observations, actions, old_log_probabilities, advantages, returns):
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    ratios = (agent.log_probabilities(observations, actions) - old_log_probabilities).exp()
    gains = torch.minimum(ratios * advantages, ratios.clamp(1 - CLIP, 1 + CLIP) * advantages)
    errors = agent.critic(observations)[:, 0] - returns
    return (0.5 * errors.square() - gains).mean()


def train(env, agent, steps):
    optimizer = torch.optim.Adam(agent.parameters(), LEARNING_RATE)
    updates = steps // (ROLLOUT * env.spec.max_episode_steps)
    for update in range(updates):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - update / updates)
        episodes = [experience(env, agent) for _ in range(ROLLOUT)]
        columns = [torch.cat(parts) for parts in zip(*episodes, strict=True)]
        for _ in range(EPOCHS):
            for rows in torch.randperm(len(columns[0])).split(MINIBATCH):
                optimizer.zero_grad()
                loss(agent, *(column[rows] for column in columns)).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimizer.step()


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("steps", type=int, nargs="?", default=120_000)
parser.add_argument("episodes", type=int, nargs="?", default=20)
arguments = parser.parse_args()

torch.set_num_threads(1)  # more gain nothing on a small network, and stall on a busy machine
torch.manual_seed(0)
rng = np.random.default_rng(0)

env = gym.make("MovableWaveguidePASS-Hall-v0")
env = gym.wrappers.ClipAction(env)
env = gym.wrappers.NormalizeObservation(env)
env = gym.wrappers.NormalizeReward(env, gamma=DISCOUNT)
env.reset(seed=0)
agent = Agent(env)
train(env, agent, arguments.steps)

policies = {"mine": agent.act, "delay-aware": "delay-aware", "best-fixed": "best-fixed", "chase": "chase"}
pass_gym.compare(policies, env, episodes=arguments.episodes, references=False, out="results/single-file")
