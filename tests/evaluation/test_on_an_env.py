"""`compare`, `record` and `render` with an id or an env in place of a config, and with words as policies."""

import functools

import gymnasium as gym
import numpy as np
import pytest
from PIL import Image
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize
from support import AUTO_ID, ENV_ID, play, read_rows, reward_by_hand

import pass_gym
from pass_gym import SCENARIOS, agents, baselines
from pass_gym.wrappers import AimedAntennas, FollowUsers, RelativeObservation

pytestmark = pytest.mark.usefixtures("blank_plots")

HALL_ID, DOWNLOADS_ID = "MovableWaveguidePASS-Hall-v0", "MovableWaveguidePASS-Downloads-v0"
HALL, STEPS = SCENARIOS["hall"], 8
QUIET = {"references": False, "verbose": False}


played_rewards = functools.partial(play, episodes=2, seed=5, steps=STEPS)


def by_hand(act, env, steps=STEPS):
    """The bare reward is worked out from `info`, since a wrapper may have changed it."""
    means = []
    for seed in 5, 6:
        observation, _ = env.reset(seed=seed)
        total = 0
        for _ in range(steps):
            observation, _, _, _, info = env.step(act(observation))
            total += (1 - info["delay"] / env.unwrapped.config.block_duration) * info["rate"]
        means.append(total / steps)
    return pytest.approx(means, abs=1e-5)


def linear_policy(env):
    weights = np.random.default_rng(0).normal(size=(*env.action_space.shape, *env.observation_space.shape))
    return lambda observation: np.tanh(weights @ observation)


def lively(env, kind=PPO, **options):
    """An untrained model whose actions depend on what it sees."""
    model = kind("MlpPolicy", env, seed=0, device="cpu", **options)
    if kind is PPO:
        model.policy.action_net.weight.data *= 100
    return model


def acting(model):
    return lambda observation: model.predict(observation, deterministic=True)[0]


def normalised_env():
    env = gym.wrappers.ClipAction(gym.make(HALL_ID))
    env = gym.wrappers.NormalizeReward(gym.wrappers.NormalizeObservation(env))
    env.reset(seed=0)
    for _ in range(30):
        env.step(np.ones(3))
    return env


@pytest.mark.parametrize("as_id", [True, False])
def test_a_function_earns_on_an_id_what_a_loop_earns(as_id):
    env = gym.make(HALL_ID)
    policy = linear_policy(env)
    assert played_rewards(policy, HALL_ID if as_id else env) == by_hand(policy, gym.make(HALL_ID))


@pytest.mark.parametrize(
    "make",
    [
        lambda: gym.make(HALL_ID, num_users=3, waveguide_speed=0.5),
        lambda: RelativeObservation(AimedAntennas(gym.make(ENV_ID, scenario="hall")), sort=False),
        lambda: gym.make(AUTO_ID, scenario="hall", search_effort=1),
        lambda: gym.wrappers.FlattenObservation(gym.wrappers.FrameStackObservation(gym.make(HALL_ID), 2)),
    ],
)
def test_a_model_plays_through_the_envs_wrappers_in_its_room(make):
    model = lively(make())
    assert played_rewards(model, make()) == by_hand(acting(model), make())


@pytest.mark.parametrize("workers", [1, 2])
def test_running_statistics_are_frozen_and_the_env_is_left_as_it_was(workers):
    env = normalised_env()
    policy = linear_policy(env)
    twin, untouched = normalised_env(), normalised_env()
    twin.env.update_running_mean = False
    assert played_rewards(policy, env, workers=workers) == by_hand(policy, twin)
    for _ in range(3):
        np.testing.assert_equal(env.step(np.ones(3)), untouched.step(np.ones(3)))


def test_statistics_that_were_never_gathered_are_refused():
    env = gym.wrappers.NormalizeObservation(gym.make(HALL_ID))
    with pytest.raises(ValueError, match="gathered no statistics"):
        played_rewards(linear_policy(env), env)


def test_a_monitor_records_no_episode_of_the_comparison(tmp_path):
    env = Monitor(gym.make(HALL_ID, max_episode_steps=STEPS), str(tmp_path))
    played_rewards(linear_policy(env), env)
    assert env.get_episode_rewards() == []
    assert len((tmp_path / "monitor.csv").read_text().splitlines()) == 2


@pytest.mark.parametrize(("limit", "given", "played"), [(5, {}, 5), (5, {"steps": 7}, 7)])
def test_the_envs_time_limit_holds_unless_steps_are_given(limit, given, played):
    env = gym.make(HALL_ID, max_episode_steps=limit)
    policy = linear_policy(env)
    result = pass_gym.compare({"mine": policy}, env, episodes=2, seed=5, **QUIET, **given)
    assert result.steps == played
    assert [row["reward"] for row in result.rows] == by_hand(policy, gym.make(HALL_ID), played)


def test_a_model_brings_its_vec_normalize_to_an_id(tmp_path):
    envs = VecNormalize(make_vec_env(HALL_ID, 1), norm_reward=False)
    model = lively(envs, n_steps=32, batch_size=32, n_epochs=1).learn(32)
    envs.training = False
    expected = pytest.approx([reward_by_hand(model, envs, seed, STEPS) for seed in (5, 6)], abs=1e-4)
    assert played_rewards(model, HALL_ID) == expected
    model.save(tmp_path / "model.zip")
    envs.save(tmp_path / "vecnormalize.pkl")
    assert played_rewards(tmp_path / "model.zip", HALL_ID) == expected


def test_the_command_scores_a_zip_on_an_id(command):
    model = lively(gym.make(HALL_ID), SAC, buffer_size=1)
    model.save("mine.zip")
    flags = "--episodes", 2, "--seed", 5, "--max-episode-steps", STEPS, "--workers", 1, "--no-references"
    assert command("compare", "--env", HALL_ID, "--policies", "mine.zip", *flags)[0] == 0
    scores = [float(row["reward"]) for row in read_rows("results/compare/results.csv")]
    assert scores == by_hand(acting(model), gym.make(HALL_ID))

    status, printed = command("compare", "--scenario", "hall", "--policies", "mine.zip", *flags)
    assert status != 0 and HALL_ID in printed
    status, printed = command("compare", "--scenario", "crowd", "--env", HALL_ID, *flags)
    assert status != 0 and "--env" in printed


@pytest.mark.parametrize(
    ("word", "make"),
    [
        ("two-timescale:period=3", lambda: baselines.make_policy("two-timescale", HALL, period=3)),
        ("ppo-general", lambda: agents.load("ppo-general", HALL)),
    ],
)
def test_a_word_is_its_policy_and_plays_as_ever_in_any_env(word, make):
    expected = played_rewards(make(), HALL)
    assert played_rewards(word, HALL) == expected
    assert played_rewards(word, normalised_env()) == expected
    assert played_rewards(make(), HALL_ID) == expected


def test_a_sweep_and_the_benchmark_take_a_dict_of_words():
    def make(config):
        return {"mine": baselines.make_policy("two-timescale", config, period=3)}

    words = {"mine": "two-timescale:period=3"}
    options = {"episodes": 2, "steps": STEPS, "verbose": False}
    swept = [pass_gym.sweep(one, "waveguide_speed", [1, 4], HALL, **options) for one in (words, make)]
    scored = [pass_gym.benchmark(one, 2, rooms=["drawn-02"], verbose=False) for one in (words, make)]
    for first, second in swept, scored:
        assert [row["reward"] for row in first.rows] == [row["reward"] for row in second.rows]


def test_a_sweep_on_an_id_gives_each_room_the_ids_wrappers():
    policy = linear_policy(gym.make(HALL_ID))
    options = {"episodes": 2, "seed": 5, "steps": STEPS, "verbose": False}
    result = pass_gym.sweep({"mine": policy}, "waveguide_speed", [1, 4], HALL_ID, **options)
    assert [row["reward"] for row in result.rows[2:]] == by_hand(policy, gym.make(HALL_ID, waveguide_speed=4))


def test_record_and_render_take_an_env_and_words(tmp_path):
    env = gym.make(HALL_ID, max_episode_steps=3)
    policy = linear_policy(env)
    recorded = pass_gym.record(policy, env, episodes=2, seed=5)
    assert list(recorded["reward"].mean(axis=1)) == by_hand(policy, env, 3)
    pass_gym.render({"mine": policy, "rest": "at-rest"}, env, out=tmp_path / "film.gif", steps=3)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3


@pytest.mark.parametrize(
    ("trained", "where", "named"),
    [
        (lambda: gym.make(HALL_ID), HALL, HALL_ID),
        (lambda: gym.make(HALL_ID), ENV_ID, HALL_ID),
        (lambda: gym.make(HALL_ID), DOWNLOADS_ID, HALL_ID),
        (lambda: gym.make(ENV_ID, scenario="hall"), HALL_ID, ENV_ID),
        (lambda: agents.make_vec_env(num_envs=2, env_id=HALL_ID), HALL, HALL_ID),
    ],
)
def test_a_model_on_the_wrong_id_is_refused_by_name(trained, where, named):
    with pytest.raises(ValueError, match=f"mine .*was trained on {named}"):
        played_rewards(lively(trained()), where)


@pytest.mark.parametrize(
    ("trained", "given", "named"),
    [
        (  # 1 + K = 1 + N
            lambda: FollowUsers(gym.make(ENV_ID, scenario="hall", num_users=4)),
            lambda: gym.make(AUTO_ID, scenario="hall", num_users=4),
            "FollowUsers",
        ),
        (
            lambda: RelativeObservation(FollowUsers(gym.make(ENV_ID, scenario="hall")), sort=False),
            lambda: gym.make(HALL_ID),
            "sort=False",
        ),
        (
            lambda: gym.wrappers.TransformObservation(gym.make(HALL_ID), np.negative, None),
            lambda: gym.make(HALL_ID),
            "TransformObservation",
        ),
    ],
)
def test_a_wrong_env_is_refused_also_where_the_shapes_fit(trained, given, named):
    model, env = lively(trained()), given()
    assert model.action_space.shape == env.action_space.shape
    assert model.observation_space.shape == env.observation_space.shape
    with pytest.raises(ValueError, match=named):
        played_rewards(model, env)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: gym.make_vec(HALL_ID, 2), "takes a single one"),
        (lambda: gym.make("Pendulum-v1"), "not an env of pass-gym"),
        (lambda: "hall", "scenario's name"),
        (lambda: "MovableWaveguidePASS-Hal-v0", HALL_ID),
    ],
)
def test_what_is_no_single_env_of_ours_is_refused(make, message):
    with pytest.raises(ValueError, match=message):
        played_rewards("at-rest", make())


def test_learners_that_are_poor_on_the_plain_id_get_one_hint_and_no_others_do(capsys):
    def printed(policies, where):
        pass_gym.compare(policies, where, episodes=2, steps=STEPS, references=False)
        return " ".join(capsys.readouterr().out.split())

    plain = gym.make(ENV_ID, scenario="hall")
    assert printed({"first": lively(plain), "second": lively(plain)}, plain).count(HALL_ID) == 1
    assert printed({"first": lively(plain)}, HALL).count(HALL_ID) == 1
    assert HALL_ID not in printed({"random": "random", "agent": "ppo-general"}, plain)
    assert HALL_ID not in printed({"mine": lively(gym.make(HALL_ID))}, HALL_ID)


def test_a_baseline_under_another_name_gets_no_note_for_resting(tmp_path):
    policies = {"fixed": "best-fixed", "mine": lambda observation: np.zeros(3)}
    pass_gym.compare(policies, HALL_ID, episodes=2, steps=STEPS, out=tmp_path, **QUIET)
    text = pass_gym.load_comparison(tmp_path).latex()
    assert "mine never moved" in text and "fixed never moved" not in text
