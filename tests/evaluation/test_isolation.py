"""An episode depends on neither the episodes before it, nor those beside it, nor the timing of decisions."""

import functools
import random
import threading
import time

import gymnasium as gym
import numpy as np
import pytest
import torch
from support import ENV_ID, SMALL, play, python

import pass_gym
from pass_gym import Config, baselines

CONFIG = Config(**SMALL)
EPISODES, STEPS = 3, 5


played_rewards = functools.partial(
    play, where=CONFIG, episodes=EPISODES, steps=STEPS, seed=0, search_effort=1
)


def in_a_plain_loop(make_policy):
    env, means = gym.make(ENV_ID, config=CONFIG), np.zeros(EPISODES)
    for seed in range(EPISODES):
        policy, observation, state = make_policy(), env.reset(seed=seed)[0], None
        for _ in range(STEPS):
            action, state = policy.predict(observation, state)
            observation, reward, *_ = env.step(action)
            means[seed] += reward / STEPS
    return pytest.approx(means, abs=1e-9)


class Counting(baselines.WaveguidePolicy):
    def __init__(self):
        super().__init__(CONFIG, search_effort=1)
        self.calls = []

    def moves(self, scene, deterministic):
        self.calls.append(len(scene.users))
        return np.full_like(scene.placement.waveguides, 0.1 * len(self.calls))


class CountingBatches(Counting):
    batched = True


class HoldingALock(CountingBatches):
    def __init__(self):
        super().__init__()
        self.lock = threading.Lock()


class Remembering(Counting):
    batched = True

    def blank_memory(self, worlds):
        return (np.zeros((worlds, 1)),)

    def moves(self, scene, deterministic, memory):
        memory[0][:] += 1
        return 0.1 * memory[0].repeat(CONFIG.num_waveguides, axis=1)


@pytest.mark.parametrize("kind", [Counting, CountingBatches, HoldingALock, Remembering])
def test_a_policy_that_counts_earns_what_it_does_in_a_plain_loop(kind):
    assert played_rewards(policy := kind()) == in_a_plain_loop(Counting)
    assert policy.calls == []


def test_state_lasts_one_episode_under_wrappers_too():
    assert played_rewards(pass_gym.with_wrappers(Counting())) == in_a_plain_loop(Counting)


def test_a_policy_that_asks_for_batches_gets_them_and_is_timed_alone():
    shapes = []

    def policy(observations):
        shapes.append(observations.shape[:-1])
        return observations[..., :13]

    policy.batched = True
    assert played_rewards(policy) == pytest.approx(
        played_rewards(lambda observation: observation[:13]), abs=1e-9
    )
    assert shapes == [(EPISODES,)] * STEPS + [()] * STEPS


def drawing(observation):
    time.sleep(0.002)  # lets another thread in
    return (np.random.rand(13) + torch.rand(13).numpy() + random.random()) / 3


def reseed(seed):
    random.seed(seed)
    np.random.seed(seed)
    torch.manual_seed(seed)


def test_global_generators_belong_to_the_episode_and_are_put_back(tmp_path):
    def failing(observation):
        return drawing(observation)[:2]

    reseed(1)
    next_draws, first = drawing(None).tolist(), played_rewards(drawing)
    reseed(1)
    assert played_rewards(drawing, seed=1, episodes=2) == first[1:]
    with pytest.raises(ValueError, match="must have shape"):
        played_rewards(failing)
    pass_gym.render({"mine": drawing}, CONFIG, out=tmp_path / "film.gif", steps=1)
    assert drawing(None).tolist() == next_draws


def test_each_episode_and_each_library_has_its_own_draws():
    draws = []

    def noting(observation):
        draws.extend([random.random(), np.random.rand(), torch.rand(1).item()])
        return np.zeros(13)

    played_rewards(noting)
    assert len(set(draws)) == 3 * EPISODES * STEPS


def test_on_dask_a_policy_that_draws_from_pythons_generator_plays_before_any_thread_can():
    def policy(observation):
        threads.append(threading.current_thread().name)
        return (np.random.rand(13) + random.random()) / 2

    policy.seed_episode = lambda seed: None
    threads = []
    assert played_rewards(policy, scheduler="tcp://127.0.0.1:1") == played_rewards(
        policy
    )  # no client is ever made
    assert set(threads) == {threading.current_thread().name}


@pytest.mark.slow
def test_torch_is_left_unloaded():
    result = python(f"""
        import sys, numpy, pass_gym

        policies = dict(a=lambda observation: numpy.random.rand(13))
        pass_gym.compare(policies, pass_gym.Config(**{SMALL}), episodes=1, steps=2, verbose=False)
        assert "torch" not in sys.modules
    """)
    assert result.returncode == 0, result.stderr
