"""A score is that of the user's own loop on the env that was given, which is left as it was."""

import collections
import functools
import itertools
import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium import wrappers as stock
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3 import PPO
from stable_baselines3.common.monitor import Monitor
from support import AUTO_ID, ENV_ID

import pass_gym
from pass_gym import SCENARIOS, baselines, with_wrappers
from pass_gym.wrappers import DelayRamp, FollowUsers, RelativeObservation

HALL_ID = "MovableWaveguidePASS-Hall-v0"
HALL = SCENARIOS["hall"]
STEPS = 6
SEEDS = range(40, 44)
OPTIONS = {"episodes": len(SEEDS), "seed": SEEDS[0]}


class Breaking(gym.Wrapper):
    """Its motors fail in half of the episodes, by a generator of its own."""

    def __init__(self, env, make=np.random.default_rng):
        super().__init__(env)
        self.rng = make(1)

    def reset(self, **options):
        self.is_broken = self.rng.random() < 0.5
        return self.env.reset(**options)

    def step(self, action):
        return self.env.step(np.r_[0, action[1:]] if self.is_broken else action)


class SeededNoise(gym.Wrapper):
    def reset(self, *, seed=None, options=None):
        self.rng = np.random.default_rng(seed)
        return self.env.reset(seed=seed, options=options)

    def step(self, action):
        return self.env.step(action + self.rng.normal(0, 0.1, action.shape))


class Lagging(gym.ObservationWrapper):
    """Its memory outlasts an episode."""

    def __init__(self, env):
        super().__init__(env)
        self.past = collections.deque(maxlen=3)
        self.total = np.zeros(1)
        self.torch_rng = torch.Generator().manual_seed(0)

    def observation(self, observation):
        self.past.append(observation)
        self.total += 0.01 * torch.rand(1, generator=self.torch_rng).numpy()
        return (self.past[0] + self.total).astype(np.float32)


class Skipping(gym.Wrapper):
    def step(self, action):
        first = self.env.step(action)
        if first[3]:
            return first
        observation, reward, *rest = self.env.step(action)
        return observation, first[1] + reward, *rest


def noisy(env):
    rng = np.random.default_rng(2)
    return stock.TransformObservation(env, lambda seen: seen + rng.normal(0, 0.1, seen.shape), None)


def normalised(env):
    env = stock.NormalizeObservation(env)
    env.obs_rms.update(np.random.default_rng(3).normal(size=(9, *env.observation_space.shape)))
    return env


WRAPPERS = [
    Breaking,
    functools.partial(Breaking, make=random.Random),
    functools.partial(Breaking, make=np.random.RandomState),
    SeededNoise,
    Lagging,
    Skipping,
    noisy,
    normalised,
    Monitor,
    stock.RecordEpisodeStatistics,
    stock.NormalizeReward,
    lambda env: stock.StickyAction(env, 0.5),
    lambda env: DelayRamp(env, 10**6),
    lambda env: stock.FlattenObservation(stock.FrameStackObservation(env, 2)),
]
BASES = [
    lambda: gym.make(HALL_ID, max_episode_steps=STEPS),
    lambda: gym.make(AUTO_ID, config=HALL, max_episode_steps=STEPS, search_effort=1),
    lambda: RelativeObservation(FollowUsers(gym.make(ENV_ID, config=HALL, max_episode_steps=STEPS))),
]


def linear(env):
    weights = np.random.default_rng(0).normal(size=(*env.action_space.shape, *env.observation_space.shape))
    return lambda observation: np.tanh(weights @ observation)


def peeking(env):
    return lambda observation: np.resize(env.unwrapped.users[:, 1] / 40, env.action_space.shape)


def counting(env):
    calls = itertools.count()
    return lambda observation: np.full(env.action_space.shape, np.sin(next(calls)))


def model(env):
    made = PPO("MlpPolicy", env, seed=None, device="cpu", policy_kwargs={"net_arch": []}, n_steps=64)
    for weights in made.policy.parameters():
        weights.data = torch.linspace(-1, 1, weights.numel()).sin().reshape(weights.shape)
    return made


def own_loop(policy, env):
    """The bare reward is worked out from the block, since a wrapper may have changed it."""
    act = (lambda seen: policy.predict(seen, deterministic=True)[0]) if isinstance(policy, PPO) else policy
    layer = env
    while isinstance(layer, gym.Wrapper):
        if isinstance(layer, stock.NormalizeObservation):
            layer.update_running_mean = False
        layer = layer.env
    blocks, step = [], layer._step

    def noting(actions):
        result = step(actions)
        blocks.append(result[1])
        return result

    layer._step = noting
    for seed in SEEDS:
        observation, _ = env.reset(seed=seed)
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = env.step(act(observation))
    return np.reshape(blocks, (len(SEEDS), STEPS))


def rewards_by_policy(policies, env, **options):
    result = pass_gym.compare(policies, env, references=False, verbose=False, **OPTIONS, **options)
    return np.reshape([row["reward"] for row in result.rows], (len(policies), -1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(max_examples=60)
@given(
    st.sampled_from(BASES),
    st.lists(st.sampled_from(WRAPPERS), max_size=3, unique=True),
    st.sampled_from([linear, peeking, counting, model]),
    st.sampled_from(["compare", "workers", "record", "with_wrappers"]),
)
def test_a_score_is_that_of_a_loop_by_hand(base, wrappers, make_policy, way):
    def made():
        env = functools.reduce(lambda env, wrapper: wrapper(env), wrappers, base())
        return make_policy(env), env

    expected = own_loop(*made())
    policy, env = made()
    if way == "record":
        np.testing.assert_allclose(pass_gym.record(policy, env, **OPTIONS)["reward"], expected, atol=1e-9)
    elif way == "with_wrappers":
        env_id = AUTO_ID if base is BASES[1] else HALL_ID
        earned = rewards_by_policy({"mine": with_wrappers(policy, *wrappers, env_id=env_id)}, env)
        np.testing.assert_allclose(earned[0], expected.mean(axis=1), atol=1e-9)
    else:
        workers = 2 if way == "workers" and make_policy is not model else 1  # a model would start processes
        earned = rewards_by_policy({"first": make_policy(env), "mine": policy}, env, workers=workers)
        np.testing.assert_allclose(earned, [expected.mean(axis=1)] * 2, atol=1e-9)
    np.testing.assert_array_equal(own_loop(make_policy(env), env), expected)  # the env is as it was


def test_an_env_in_mid_episode_goes_on_as_if_nothing_had_played_even_after_an_error():
    def failing(observation):
        raise RuntimeError("mine")

    env, twin = (Lagging(Breaking(BASES[0]())) for _ in range(2))
    for one in env, twin:
        one.reset(seed=1)
        one.step(np.ones(3))
    rewards_by_policy({"mine": linear(env)}, env, steps=3)
    with pytest.raises(RuntimeError, match="mine"):
        rewards_by_policy({"mine": failing}, env)
    for _ in range(STEPS - 1):
        np.testing.assert_equal(env.step(np.ones(3)), twin.step(np.ones(3)))
    np.testing.assert_equal(env.reset(), twin.reset())


def test_a_subclass_of_ours_may_look_at_the_env_too():
    class Peeking(baselines.WaveguidePolicy):
        def moves(self, scene, deterministic):
            np.testing.assert_allclose(self.held["env"].unwrapped.users, scene.users[0], atol=1e-3)
            return np.zeros((1, 4))

    for base in BASES:
        policy = Peeking(HALL)
        policy.held = {"env": (env := base())}
        earned = rewards_by_policy({"mine": policy, "ours": "at-rest"}, env)
        np.testing.assert_allclose(earned[0], earned[1])


def test_action_masks_reach_a_predict_that_names_them():
    class Masked(gym.Wrapper):
        def action_masks(self):
            return self.unwrapped.users[:, 1] > 20

    class Heeding:
        def predict(self, observation, action_masks=None):
            return np.r_[1, action_masks]

    env = Masked(BASES[0]())
    earned = rewards_by_policy({"mine": Heeding()}, env)[0]
    np.testing.assert_allclose(earned, own_loop(lambda _: np.r_[1, env.action_masks()], env).mean(axis=1))


class Resetting(gym.Wrapper):
    def __init__(self, env, change):
        super().__init__(env)
        self.change = change

    def reset(self, *, seed=None, options=None):
        return self.env.reset(**self.change(seed))


class Ending(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


class Holding(gym.Wrapper):
    def __init__(self, env, held):
        super().__init__(env)
        self.held = held


@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (lambda env: Resetting(env, lambda seed: {}), "does not pass on the seed"),
        (
            lambda env: Resetting(env, lambda seed: {"seed": seed, "options": {"users": [[1, 1]] * 2}}),
            "the start",
        ),
        (Ending, "ended the episode after 1 steps"),
        (lambda env: stock.TimeLimit(Skipping(env), 2), "does not count blocks"),
        (lambda env: Holding(env, [itertools.count()]), "Holding holds a count"),
    ],
)
def test_what_cannot_be_played_as_a_loop_would_is_refused(wrapper, message):
    env = wrapper(BASES[0]())
    with pytest.raises(ValueError, match=message):
        rewards_by_policy({"mine": linear(env)}, env)


def test_a_wrapper_with_an_open_log_is_refused(tmp_path):
    with (
        (tmp_path / "log").open("w") as log,
        pytest.raises(ValueError, match="Holding holds a TextIOWrapper"),
    ):
        rewards_by_policy({"mine": lambda _: np.zeros(3)}, Holding(BASES[0](), log))


def test_other_seeds_are_played_and_the_table_says_so():
    env = Resetting(BASES[0](), lambda seed: {"seed": seed + 7})
    result = pass_gym.compare({"mine": linear(env)}, env, references=False, verbose=False, **OPTIONS)
    assert [row["reward"] for row in result.rows] == pytest.approx(own_loop(linear(env), env).mean(axis=1))
    assert "mine: A wrapper passes on other seeds" in result.latex()
