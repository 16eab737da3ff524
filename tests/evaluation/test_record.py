import gymnasium as gym
import numpy as np
import pytest
import twin_link
from support import tracks

import pass_gym
from pass_gym import SCENARIOS, Placement, baselines
from pass_gym.wrappers import AimedAntennas

ROOM = SCENARIOS["warehouse"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: baselines.make_policy("lookahead", ROOM),
        lambda: baselines.make_policy("dense-fpw", ROOM),
        lambda: pass_gym.with_wrappers(lambda _: np.random.uniform(-1, 1, 9), AimedAntennas),
    ],
    ids=["batched", "with its own layout", "wrapped and random"],
)
def test_a_record_holds_the_blocks_of_compares_episodes(make):
    options = {"episodes": 3, "steps": 5, "seed": 7, "search_effort": 1}
    arrays = pass_gym.record(make(), ROOM, **options)
    rows = pass_gym.compare({"it": make()}, ROOM, references=False, verbose=False, **options).rows
    assert arrays["reward"].mean(axis=1) == pytest.approx([row["reward"] for row in rows])
    assert arrays["reward"] == pytest.approx((1 - arrays["delay"] / 10) * arrays["rates"].min(axis=2))
    np.testing.assert_array_equal(arrays["users"][2], tracks(5, 9, config=ROOM))
    placement = Placement(arrays["waveguides"][2, 3], arrays["antennas"][2, 3])
    assert arrays["rates"][2, 3] == pytest.approx(
        twin_link.user_rates(ROOM, placement, arrays["users"][2, 3])
    )


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (3, {}, "must be an object with `predict`"),
        (print, {"steps": 0}, "steps must be"),
        (print, {"episodes": 10**9}, "Record fewer episodes"),
    ],
)
def test_bad_input_is_refused_at_once(policy, options, message):
    with pytest.raises(ValueError, match=message):
        pass_gym.record(policy, **options)


HALL_ID = "MovableWaveguidePASS-Hall-v0"


@pytest.mark.parametrize(
    ("policy", "make_env"),
    [
        ("lookahead", lambda: gym.make("MovableWaveguidePASS-v0", scenario="hall")),
        (lambda seen: np.sin(9 * seen[:3]), lambda: gym.make(HALL_ID)),
    ],
)
def test_its_actions_lead_to_its_observations_and_rewards_in_a_plain_loop(policy, make_env):
    arrays = pass_gym.record(policy, make_env(), episodes=2, steps=4, seed=7)
    env = make_env()
    assert arrays["observations"].dtype == np.float32
    observation, _ = env.reset(seed=8)
    for step, action in enumerate(arrays["actions"][1]):
        np.testing.assert_array_equal(arrays["observations"][1, step], observation)
        observation, reward, *_ = env.step(action)
        np.testing.assert_array_equal(arrays["next_observations"][1, step], observation)
        assert reward == arrays["reward"][1, step]


def test_the_actions_are_the_policys_own_even_if_our_search_adds_antennas():
    answers = iter([np.zeros(5, int), np.full(5, 0.5)])
    arrays = pass_gym.record(lambda _: next(answers), ROOM, episodes=1, steps=2)
    assert arrays["actions"].tolist() == [[[0] * 5, [0.5] * 5]]


class TwiceWithADict(gym.Wrapper):
    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Dict(room=env.observation_space, blocks=gym.spaces.Discrete(999))

    def reset(self, **options):
        self.blocks = 0
        observation, info = self.env.reset(**options)
        return {"room": observation, "blocks": 0}, info

    def step(self, action):
        self.blocks += 2
        first = self.env.step(action)[1]
        observation, reward, *others = self.env.step(action)
        return {"room": observation, "blocks": self.blocks}, first + reward, *others


def test_a_dict_is_kept_by_its_keys_and_a_repeated_action_in_each_of_its_blocks():
    arrays = pass_gym.record(lambda _: np.ones(3), TwiceWithADict(gym.make(HALL_ID)), episodes=1, steps=4)
    assert arrays["observations.blocks"].tolist() == [[0, 0, 2, 2]]
    assert arrays["next_observations.blocks"].tolist() == [[2, 2, 4, 4]]
    assert arrays["observations.room"].shape == (1, 4, 38)


def test_under_a_wrapper_of_batches_the_last_observation_is_not_the_next_episodes():
    from stable_baselines3.common.vec_env import VecFrameStack

    stacking = pass_gym.with_wrappers(
        lambda _: np.ones((1, 3)), lambda envs: VecFrameStack(envs, 2), env_id=HALL_ID
    )
    stacked = pass_gym.record(stacking, HALL_ID, episodes=1, steps=3)
    plain = pass_gym.record(lambda _: np.ones(3), HALL_ID, episodes=1, steps=3)
    np.testing.assert_array_equal(stacked["actions"], plain["actions"])
    np.testing.assert_array_equal(stacked["next_observations"][..., 38:], plain["next_observations"])
