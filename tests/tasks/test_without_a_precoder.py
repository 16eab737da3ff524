"""A task that needs no precoder may have more users than waveguides, in every part of the package."""

import dataclasses

import numpy as np
import pytest
import torch

import pass_gym
from pass_gym import SCENARIOS, baselines, differentiable
from pass_gym._physics.placement import initial_placement
from pass_gym.tasks import Uplink

CROWDED = dataclasses.replace(SCENARIOS["hall"], num_users=6, task=Uplink())


def test_mpc_plays_it():
    policies = {name: baselines.make_policy(name, CROWDED) for name in ("mpc", "random")}
    summary = pass_gym.compare(policies, CROWDED, episodes=1, steps=2, verbose=False).summary()
    assert summary["mpc"]["reward"] > summary["random"]["reward"]


def test_the_differentiable_rates_are_the_envs():
    placement = initial_placement(CROWDED)
    users = np.random.default_rng(0).uniform(0, 40, (6, 2))
    tensors = map(torch.tensor, (placement.waveguides, placement.antennas, users))
    expected = pass_gym.user_rates(CROWDED, placement, users)
    assert differentiable.user_rates(CROWDED, *tensors).numpy() == pytest.approx(expected, rel=1e-5)
