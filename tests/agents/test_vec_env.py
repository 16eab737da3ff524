"""`agents.make_vec_env` under vector wrappers, against a `DummyVecEnv` of envs under their single twins."""

import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers as single
from gymnasium.vector.utils import batch_space
from gymnasium.wrappers import vector
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecMonitor, VecNormalize
from support import ENV_ID

from pass_gym import SCENARIOS, agents
from pass_gym.wrappers import DelayRamp, FollowUsers, RelativeObservation

SHORT, COUNT = {"scenario": "hall", "max_episode_steps": 4}, 3
HALL_ID, LOW_ENERGY_ID = "MovableWaveguidePASS-Hall-v0", "MovableWaveguidePASS-LowEnergy-v0"


class Rules:
    """Terminates when the first user is far to the right, and truncates after `limit` steps."""

    edge, limit = 0.2, 9

    def raise_edge(self, by):
        self.edge += by
        return self.edge


class OneRuled(Rules, gym.Wrapper):
    def reset(self, **arguments):
        observation, info = self.env.reset(**arguments)
        self.age = 0
        return observation, {**info, "start": observation[0]}

    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        self.age += 1
        info.update(age=self.age, seen={"xy": observation[:2]}, label="hall")
        if far := bool(observation[0] > self.edge):
            info["far"] = observation[0]
        return observation, reward, far, truncated or self.age >= self.limit, info


class AllRuled(Rules, gym.vector.VectorWrapper):
    def reset(self, *, seed=None, options=None):
        self.age = np.where((options or {}).get("reset_mask", [True] * COUNT), 0, getattr(self, "age", 0))
        observations, infos = self.env.reset(seed=seed, options=options)
        return observations, {**infos, "start": observations[:, 0]}

    def step(self, actions):
        observations, rewards, _, truncated, infos = self.env.step(actions)
        self.age += 1
        far = observations[:, 0] > self.edge
        infos.update(age=self.age, seen={"xy": observations[:, :2]}, label="hall")
        infos.update(far=observations[:, 0], _far=far)
        return observations, rewards, far, truncated | (self.age >= self.limit), infos


class OneEndless(gym.Wrapper):
    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated & False, info


class AllEndless(gym.vector.VectorWrapper):
    step = OneEndless.step


def in_parts(observations):
    return {"all": observations, "first": observations[..., :2].astype(float)}


def space_in_parts(space):
    return gym.spaces.Dict(all=space, first=gym.spaces.Box(-1, 1, (2,), np.float64))


class AllInParts(gym.vector.VectorObservationWrapper):
    observations = staticmethod(in_parts)

    def __init__(self, envs):
        super().__init__(envs)
        self.single_observation_space = space_in_parts(envs.single_observation_space)
        self.observation_space = batch_space(self.single_observation_space, COUNT)


class AllRuledAfterwards(AllRuled):
    """Looks at the options once the wrappers inside have had them."""

    def reset(self, *, seed=None, options=None):
        observations, infos = self.env.reset(seed=seed, options=options)
        self.age = np.where((options or {}).get("reset_mask", [True] * COUNT), 0, getattr(self, "age", 0))
        return observations, {**infos, "start": observations[:, 0]}


def stock(name, *arguments):
    return tuple(lambda env, kind=kind: getattr(kind, name)(env, *arguments) for kind in (vector, single))


RULED = AllRuled, OneRuled
TWINS = {
    "ends": [RULED],
    "no time limit": [(AllEndless, OneEndless), RULED],
    "statistics": [RULED, stock("RecordEpisodeStatistics")],
    "statistics inside": [stock("RecordEpisodeStatistics"), RULED],
    "mask after statistics": [stock("RecordEpisodeStatistics"), (AllRuledAfterwards, OneRuled)],
    "ours": [RULED, (RelativeObservation,) * 2, (functools.partial(DelayRamp, steps=0),) * 2],
    "transform": [RULED, stock("ReshapeObservation", (2, 15)), stock("FlattenObservation")],
    "rescale": [stock("RescaleObservation", np.float32(0), np.float32(2)), stock("ClipReward", 0, 1)],
    "dict": [
        RULED,
        (
            AllInParts,
            lambda env: single.TransformObservation(env, in_parts, space_in_parts(env.observation_space)),
        ),
    ],
    "list": [(vector.DictInfoToList, gym.Wrapper)],
}


def both(twins):
    def one():
        return functools.reduce(lambda env, pair: pair[1](env), twins, gym.make(ENV_ID, **SHORT))

    ours = agents.make_vec_env(num_envs=COUNT, wrappers=[pair[0] for pair in twins], **SHORT)
    return ours, DummyVecEnv([one] * COUNT)


def played(envs, steps=14):
    envs.seed(2)
    record = [envs.reset(), list(envs.reset_infos)]
    for actions in np.random.default_rng(0).uniform(-1, 1, (steps, COUNT, *envs.action_space.shape)):
        record.append([*envs.step(actions * 0.2), list(envs.reset_infos)])
        for info in record[-1][3]:
            info.get("episode", {}).pop("t", None)
    return record


@pytest.mark.parametrize("name", TWINS)
def test_steps_are_those_of_a_dummy_vec_env(name):
    ours, theirs = both(TWINS[name])
    assert ours.get_attr("observation_space") == theirs.get_attr("observation_space")
    expected = played(theirs)
    np.testing.assert_equal(played(ours), expected)
    ends = [info for step in expected[2:] for info in step[3] if "terminal_observation" in info]
    ruled = any(pair[1] is OneRuled for pair in TWINS[name])
    assert {info["TimeLimit.truncated"] for info in ends} == {True, not ruled}
    assert name != "statistics" or all(info["episode"]["l"] == info["age"] for info in ends)
    assert not ruled or any(0 < step[2].sum() < COUNT for step in expected[2:])


@pytest.mark.parametrize("env_id", [HALL_ID, LOW_ENERGY_ID])
@pytest.mark.parametrize(
    "twins", [[], TWINS["statistics"], TWINS["rescale"]], ids=["alone", "ends", "rescale"]
)
def test_a_ready_id_plays_as_in_stable_baselines3s_own_batch(env_id, twins):
    def wrap(env):
        return functools.reduce(lambda env, pair: pair[1](env), twins, env.env)  # without its Monitor

    wrappers = [pair[0] for pair in twins]
    ours = agents.make_vec_env(num_envs=COUNT, env_id=env_id, wrappers=wrappers, max_episode_steps=4)
    theirs = make_vec_env(env_id, COUNT, wrapper_class=wrap, env_kwargs={"max_episode_steps": 4})
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    np.testing.assert_equal(played(ours), played(theirs))


def test_a_ready_id_takes_a_room_and_new_settings():
    envs = agents.make_vec_env(SCENARIOS["starter"], 2, env_id=HALL_ID, height=5)
    envs.env_method("configure", size_y=20)
    envs.reset()
    config = envs.get_attr("config")[0]
    assert (config.num_users, config.height, config.size_y) == (1, 5, 20)
    assert envs.env_is_wrapped(FollowUsers) == envs.env_is_wrapped(RelativeObservation) == [True, True]
    assert envs.get_attr("action_space") == [envs.action_space] * 2


def test_a_ready_id_refuses_a_second_relative_observation():
    with pytest.raises(ValueError, match="Leave out the second"):
        agents.make_vec_env(env_id=HALL_ID, wrappers=[RelativeObservation])


@pytest.mark.filterwarnings("error")
def test_stable_baselines3_needs_only_a_ready_id():
    for env in HALL_ID, make_vec_env(HALL_ID, 2):
        model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, device="cpu").learn(16)
        assert (model.num_timesteps, model.action_space.shape) == (16, (3,))


def test_gymnasiums_batch_of_a_ready_id_names_the_one_for_stable_baselines3():
    with pytest.raises(ValueError, match=r"use pass_gym\.agents\.make_vec_env"):
        PPO("MlpPolicy", gym.make_vec(HALL_ID, 2))


def test_attributes_and_methods_reach_the_wrappers():
    answers = []
    for envs in both([(RelativeObservation,) * 2, RULED]):
        envs.set_attr("limit", 2)
        envs.set_attr("tag", "mine", indices=1)
        answers.append(
            [
                envs.env_method("raise_edge", by=0.5),
                envs.get_attr("edge", [0, 2]),
                envs.env_method("get_wrapper_attr", "limit", indices=1),
                envs.env_method("has_wrapper_attr", "limit"),
                envs.env_method("set_wrapper_attr", "edge", 0.6) and envs.get_attr("edge"),
                [envs.has_attr(name) for name in ("edge", "config", "tag", "absent")],
                played(envs),
                envs.get_attr("users"),
                envs.get_attr("np_random_seed"),
            ]
        )
    np.testing.assert_equal(*answers)


def test_an_inner_wrapper_is_set_for_all_envs_or_not_at_all():
    envs = VecMonitor(both([RULED, (RelativeObservation,) * 2])[0])
    for call in lambda: envs.set_attr("limit", 3, 0), lambda: envs.env_method("raise_edge", 1, indices=[1]):
        with pytest.raises(ValueError, match=r"AllRuled.*Leave out `indices`"):
            call()
    assert (envs.get_attr("limit", 0), envs.get_attr("edge", 0)) == ([9], [0.2])
    envs.set_attr("limit", 1)
    assert played(envs, 1)[-1][2].all()


def test_the_last_block_outlives_its_episode_and_a_pickle_plays_on():
    envs = both([RULED])[0]
    infos = played(envs, 4)[-1][3]
    assert any("terminal_observation" in info for info in infos)
    assert [block.delay for block in envs.get_attr("last_block")] == [info["delay"] for info in infos]
    actions = np.zeros((COUNT, *envs.action_space.shape))
    envs = agents.make_vec_env(num_envs=COUNT, wrappers=[RelativeObservation], **SHORT)
    played(envs, 3)
    np.testing.assert_equal(pickle.loads(pickle.dumps(envs)).step(actions), envs.step(actions))
    envs.reset()
    assert envs.get_attr("last_block") == [None] * COUNT


def test_settings_that_wait_for_staggered_episodes_are_named():
    envs = both([RULED])[0]
    played(envs, 0)
    envs.env_method("configure", height=4)
    with pytest.warns(UserWarning, match=r"Call reset\(\)"):
        for _ in range(4):
            envs.step(np.zeros((COUNT, *envs.action_space.shape)))
    envs.reset()
    assert envs.get_attr("config", 0)[0].height == 4


@pytest.mark.filterwarnings("ignore:.*render_mode")
@pytest.mark.parametrize("inner", [[], [RelativeObservation]])
@pytest.mark.parametrize(
    ("wrapper", "message"),
    [
        (VecMonitor, r"around the result: VecMonitor\(agents"),
        (VecNormalize, r"around the result: VecNormalize\(agents"),
        (lambda envs: VecFrameStack(envs, 2), r"around the result: VecFrameStack\(agents"),
        (vector.NormalizeObservation, r"instead: VecNormalize\(agents"),
        (functools.partial(vector.NormalizeObservation, epsilon=1e-6), r"instead: VecNormalize\(agents"),
        (lambda envs: single.TimeLimit(envs, 5), "TimeLimit does not wrap a batch"),
        (lambda envs: None, "does not wrap a batch"),
        (lambda envs: vector.TransformObservation(envs, lambda seen: seen[:, :2]), "Set it in the wrapper"),
    ],
)
def test_a_wrapper_that_cannot_work_names_the_mend(inner, wrapper, message):
    with pytest.raises(ValueError, match=message):
        agents.make_vec_env(wrappers=[*inner, wrapper], **SHORT).reset()


def test_a_wrappers_own_error_is_left_alone():
    with pytest.raises(ZeroDivisionError):
        agents.make_vec_env(wrappers=[lambda envs: 1 / 0])
