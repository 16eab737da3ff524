"""The id `Paper`, and `FollowUsers` on the AutoAntenna id."""

import gymnasium as gym
import numpy as np
import pytest
from support import AUTO_ID, ENV_ID

import pass_gym
from pass_gym import SCENARIOS
from pass_gym.wrappers import FollowUsers, RelativeObservation, split_observation

PAPER = "MovableWaveguidePASS-Paper-v0"


@pytest.mark.parametrize("scenario", ["hall", "low-energy"])
def test_on_the_auto_antenna_id_follow_users_moves_the_waveguides_as_on_the_plain_id(scenario):
    envs = [FollowUsers(gym.make(env_id, scenario=scenario)) for env_id in (ENV_ID, AUTO_ID)]
    assert envs[0].action_space == envs[1].action_space
    for env in envs:
        env.reset(seed=0)
    for action in np.random.default_rng(0).uniform(-1, 1, (5, *envs[0].action_space.shape)):
        whole, short = (env.action(action) for env in envs)
        np.testing.assert_array_equal(short, np.r_[whole[:5], whole[21:]])
        for env in envs:
            env.step(action)


@pytest.mark.parametrize("make", [gym.make, lambda *id, **more: gym.make_vec(*id, 2, **more)])
def test_the_id_earns_what_the_two_wrappers_do_at_the_effort_of_our_policies(make):
    env = make(PAPER)
    wrapped = RelativeObservation(FollowUsers(make(AUTO_ID, search_effort=8)))
    for one in env, wrapped:
        one.reset(seed=3)
    for action in np.random.default_rng(0).uniform(-1, 1, (3, *env.action_space.shape)):
        np.testing.assert_equal(env.step(action)[1:], wrapped.step(action)[1:])


@pytest.mark.parametrize("effort", [None, 1])
@pytest.mark.parametrize("given", [PAPER, "an env"])
def test_the_zero_action_is_at_rest(given, effort):
    policies = {"zero": lambda _: np.zeros(7), "at-rest": "at-rest"}
    where = gym.make(PAPER) if given == "an env" else given
    options = {"episodes": 2, "steps": 4, "references": False, "verbose": False}
    result = pass_gym.compare(policies, where, search_effort=effort, **options)
    assert {(row["travel_m"], row["search_effort"]) for row in result.rows} == {(0, effort or 8)}
    summary = result.summary()
    assert summary["zero"]["reward"] == pytest.approx(summary["at-rest"]["reward"], abs=0.01)


def test_the_observation_says_what_a_move_would_gain():
    config = SCENARIOS["paper"]
    env = gym.make(PAPER, min_waveguide_gap=0)
    users = np.c_[np.full(6, 50), [70, 20, 21, 71, 72, 90]]
    parts = split_observation(config, env.reset(seed=0, options={"users": users})[0])
    y = np.sort(users[:, 1])
    here = np.linspace(0, 100, 16)
    ways = y.repeat([3, 2, 3, 3, 2, 3]) - here

    def gains(layout):
        return (100 / (100 + (y[:, None] - layout) ** 2)).sum(axis=1) * 6 / 16

    def estimate(layout):
        return -np.log2(np.mean(1 / gains(layout)))

    now = estimate(here)
    expected = {
        "user_gains": np.log2(gains(here)) / 3,
        "estimate": [now / 3],
        "distances": [abs(ways).max() / 60, abs(ways).mean() / 60],
        "move_gains": [
            (estimate(here + ways.clip(-2, 2)) - now) / 0.2,
            (estimate(here + ways.clip(-6, 6)) - now) / 0.6,
            (estimate(here + ways) - now) / 2,
        ],
        "walking": [0, 0],
        "rest_times": [-1, -1],
    }
    assert list(parts) == list(expected)
    for name, values in expected.items():
        np.testing.assert_allclose(parts[name], values, atol=1e-4, err_msg=name)


@pytest.mark.parametrize("scenario", ["downloads", "clutter"])
def test_it_shows_a_tasks_state_and_the_shadows_as_the_other_ids_do(scenario):
    env = gym.make(PAPER, scenario=scenario, search_effort=1)
    full = RelativeObservation(FollowUsers(gym.make(AUTO_ID, scenario=scenario, search_effort=1)))
    shown = []
    for one in env, full:
        one.reset(seed=0)
        observation = [one.step(np.ones(env.action_space.shape))[0] for _ in range(6)][-1]
        shown.append(split_observation(SCENARIOS[scenario], observation))
    shared = set(shown[0]) & set(shown[1]) - {"rest_times"}
    assert shared
    for name in shared:
        np.testing.assert_array_equal(shown[0][name], shown[1][name])


def test_a_model_of_the_id_plays_in_it_and_is_refused_elsewhere(tmp_path):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", gym.make(PAPER, search_effort=1), device="cpu")
    model.save(tmp_path / "model.zip")
    options = {"episodes": 1, "steps": 2, "references": False, "verbose": False}
    result = pass_gym.compare({"held": model, "saved": tmp_path / "model.zip"}, PAPER, **options)
    assert result.rows[0]["reward"] == result.rows[1]["reward"]
    for given in model, tmp_path / "model.zip":
        with pytest.raises(ValueError, match=PAPER):
            pass_gym.compare({"mine": given}, SCENARIOS["paper"], **options)
