"""The parts of the network and of the update, each against an answer that is found another way."""

import dataclasses
import math

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3.common.buffers import RolloutBuffer
from support import AUTO_ID

from pass_gym import SCENARIOS, agents, draw_room
from pass_gym.agents._training import ppo
from pass_gym.agents._training.hyperparameters import RunKind, default_hyperparameters
from pass_gym.agents._training.rollouts import Episodes, SharedParts

H = default_hyperparameters(False, RunKind()).changed({"envs": 8, "rollout": 6, "minibatch": 48})


@pytest.fixture
def network():
    """With weights large enough for its choices to depend on what it sees."""
    torch.manual_seed(0)
    made = agents.PairNetwork(width=16, rounds=2)
    with torch.no_grad():
        for weights in made.to_user, made.to_self, made.budget[-1].weight, made.value[-1].weight:
            weights.normal_(0, 0.2)
    return made


def observed(config, worlds=6):
    envs = gym.make_vec(AUTO_ID, worlds, config=config)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    return envs.step(envs.action_space.sample())[0]


def test_likelihoods_are_the_frequencies_of_the_draws_and_sum_to_one(network):
    config = SCENARIOS["starter"]
    inputs = network.inputs(config, observed(config, 1))
    offsets = torch.linspace(-6, 6, 601)
    grid = torch.cartesian_prod(torch.arange(1.0, 8), torch.arange(2.0), offsets)
    with torch.no_grad():
        drawn = network(inputs.expand(60_000, -1, -1, -1))
        density = (
            network(inputs.expand(len(grid), -1, -1, -1), grid).log_likelihoods.sum(1).exp().view(7, 2, -1)
        )
        resting = network(inputs, torch.zeros(1, 3))
    chances = density.sum(2) * 0.02
    assert float(chances.sum() + resting.log_likelihoods.sum().exp()) == pytest.approx(1, abs=1e-3)
    budgets, anchors, taken = drawn.choices.T
    for budget, anchor in np.ndindex(7, 2):
        among = (budgets == budget + 1) & (anchors == anchor)
        assert float(among.float().mean()) == pytest.approx(float(chances[budget, anchor]), abs=0.005)
    mean_square = (density * offsets.square()).sum() * 0.02
    assert float(taken.square().mean()) == pytest.approx(float(mean_square), rel=0.03)
    assert float(resting.entropies[0, 0]) == pytest.approx(
        -float(drawn.log_likelihoods[:, 0].mean()), abs=0.01
    )


def test_a_choice_is_judged_as_it_was_drawn(network):
    inputs = network.inputs(SCENARIOS["warehouse"], observed(SCENARIOS["warehouse"], 40))
    drawn = network(inputs)
    torch.testing.assert_close(network(inputs, drawn.choices), drawn)
    assert 0 < (drawn.choices[:, 0] == 0).sum() < 40


@pytest.mark.parametrize(
    ("config", "order"),
    [
        (SCENARIOS["warehouse"], [2, 0, 1]),
        (SCENARIOS["paper"], [5, 3, 0, 1, 4, 2]),
        (SCENARIOS["crowd"], [5, 0, 3, 2, 1, 8, 7, 6, 9, 4, 11, 10]),  # those who share a slot still do
    ],
)
def test_renumbering_the_users_changes_nothing(config, order, network):
    observations, users = observed(config), config.num_users
    with torch.no_grad():
        network.to_self[..., 0] = -1  # so that no waveguide takes its own place
    renumbered = observations.copy()
    for start, size in (0, 2), (2 * users, 2), (4 * users, 1):
        part = slice(start, start + size * users)
        renumbered[:, part] = (
            observations[:, part].reshape(-1, users, size)[:, order].reshape(-1, size * users)
        )
    first, second = (
        network(network.inputs(config, one), deterministic=True) for one in (observations, renumbered)
    )
    torch.testing.assert_close(first[1:], second[1:], atol=1e-4, rtol=1e-4)
    actions = network.actions(config, observations, first.choices)
    np.testing.assert_allclose(actions, network.actions(config, renumbered, second.choices), atol=1e-4)
    assert actions[:, 0].min() > 0
    anchors = first.choices[:, 1 : 1 + config.num_waveguides]
    assert (anchors < users).any()  # some waveguides go to a user, whose number has changed


def test_the_networks_actions_are_its_policys(network):
    for seed in range(12):
        config = draw_room(seed, **{"waveguide_speed": 0, "user_speed": 0} if seed == 0 else {})
        observations = observed(config)
        choices = network(network.inputs(config, observations), deterministic=True).choices
        whole = network.policy(config, search_effort=1).predict(observations)[0]
        expected = network.actions(config, observations, choices)
        np.testing.assert_allclose(whole[:, : 1 + config.num_waveguides], expected, atol=1e-6)


def test_advantages_are_those_of_stable_baselines3():
    rewards, values = torch.randn(9, 3), torch.randn(10, 3)
    buffer = RolloutBuffer(9, gym.spaces.Discrete(1), gym.spaces.Discrete(1), "cpu", 0.7, 0.9, n_envs=3)
    buffer.rewards, buffer.values = rewards.numpy(), values[:-1].numpy()
    buffer.compute_returns_and_advantage(values[-1], np.zeros(3))
    np.testing.assert_allclose(ppo.advantages_of(rewards, values, 0.9, 0.7), buffer.advantages, atol=1e-5)


def test_luck_that_a_group_shares_cancels_and_no_rooms_unit_counts(network):
    rollout = Episodes(SCENARIOS["hall"], 0, SharedParts(H, None, [])).play(network)
    users = rollout.inputs[:, :, -1, :-1, :2]
    assert torch.equal(users[:, 0], users[:, 3]) and not torch.equal(users[:, 3], users[:, 4])
    luck = torch.randn(6, 2).repeat_interleave(4, dim=1)
    other = rollout._replace(rewards=30 * rollout.rewards + luck, values=30 * rollout.values)
    weights = ppo.samples_of(rollout, H).weights
    torch.testing.assert_close(ppo.samples_of(other, H).weights, weights, atol=1e-3, rtol=1e-3)
    assert float(weights[..., 0].square().mean()) == pytest.approx(1, abs=1e-3)
    alone = dataclasses.replace(H, group=1)
    assert (ppo.samples_of(other, alone).weights - ppo.samples_of(rollout, alone).weights).abs().max() > 0.5


@pytest.mark.parametrize(("ratio", "if_good", "if_bad"), [(1, 1, 1), (1.5, 1.2, 1.5), (0.5, 0.5, 0.8)])
def test_each_factors_ratio_is_clipped_on_its_own(ratio, if_good, if_bad, network):
    """Only the first waveguide's likelihood has changed since the rollout."""
    h = dataclasses.replace(H, value_weight=0, contrast_weight=0)
    samples = ppo.samples_of(Episodes(SCENARIOS["hall"], 0, SharedParts(h, None, [])).play(network), h)
    moving = samples.choices[..., 0] > 0
    samples.log_likelihoods[..., 1] -= math.log(ratio) * moving
    counted = samples.weights.clone()
    counted[..., 1] *= torch.where(counted[..., 1] > 0, if_good, if_bad)
    loss, figures = ppo.loss_of(network, samples, h, remaining=0)
    assert loss.item() == pytest.approx(-float(counted.sum() / 48), abs=1e-5)
    share = float(moving.sum() / (48 + 4 * moving.sum()))
    assert float(figures["clip_fraction"]) == pytest.approx(share * (ratio != 1))
    assert float(figures["approx_kl"]) == pytest.approx(share * (ratio - 1 - math.log(ratio)), abs=1e-6)


def test_an_update_makes_good_choices_likelier_in_rooms_of_any_size(network):
    rollouts = [
        Episodes(SCENARIOS[name], 0, SharedParts(H, None, [])).play(network) for name in ("hall", "warehouse")
    ]
    h, optimizer = (
        dataclasses.replace(H, epochs=8, rooms_per_step=2),
        torch.optim.Adam(network.parameters(), 1e-3),
    )
    figures = ppo.update(network, optimizer, rollouts, h, remaining=0)
    explained = []
    for rollout in rollouts:
        inputs, choices, before, weights, returns, _ = (
            part.flatten(0, 1) for part in ppo.samples_of(rollout, h)
        )
        now = network(inputs, choices)
        assert ((now.log_likelihoods - before) * weights).sum() > 0.5
        explained.append(
            1 - np.var((returns - rollout.values[:-1].flatten()).numpy()) / np.var(returns.numpy())
        )
    assert figures["explained_variance"] == pytest.approx(np.mean(explained), rel=1e-3)


def test_bad_sizes_and_choices_are_refused(network):
    with pytest.raises(ValueError, match="rounds must be from 1"):
        agents.PairNetwork(rounds=0)
    with pytest.raises(ValueError, match="config of the env"):
        network.inputs(SCENARIOS["paper"], observed(SCENARIOS["hall"]))
    with pytest.raises(ValueError, match="a row for each observation"):
        network.actions(SCENARIOS["hall"], observed(SCENARIOS["hall"]), torch.zeros(2, 9))
