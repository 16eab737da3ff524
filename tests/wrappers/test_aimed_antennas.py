import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
import twin
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from support import AUTO_ID, ENV_ID, configs, started

import pass_gym
from pass_gym import SCENARIOS
from pass_gym.wrappers import AimedAntennas, RelativeObservation


def agreements(config, placement, users):
    """(N, K): 1 where a waveguide's antennas are in phase at a user."""
    parts = twin.elements(config, placement, users)
    return np.abs(parts.sum(axis=1)) / np.abs(parts).sum(axis=1)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"attenuation_db_per_m": 0.2},
        {"waveguide_speed": 0},
        {"movable_waveguides": 2},
        {"location_error": 2},
        {"users_per_slot": 1},
        {"antenna_speed": 100},
        {"antenna_pitch": 0.0213},
    ],
    ids=str,
)
def test_antennas_gather_at_the_spot_in_phase_at_the_nearest_observed_user(changes):
    env = AimedAntennas(gym.make(ENV_ID, scenario="hall", num_users=3, **changes))
    config, rng = env.unwrapped.config, np.random.default_rng(0)
    observation, _ = env.reset(seed=0)
    for _ in range(10):
        action, plain = np.r_[rng.uniform(0.1, 0.5), rng.uniform(-1, 1, 8)], copy.deepcopy(env.unwrapped)
        seen = pass_gym.read_observation(config, observation).users
        observation, *_ = env.step(action)
        plain.step(np.r_[action[:5], np.zeros(16)])
        placement, spots = env.unwrapped.placement, (action[5:] + 1) * 20
        np.testing.assert_array_equal(placement.waveguides, plain.placement.waveguides)
        np.testing.assert_allclose(
            placement.antennas.mean(axis=1), spots, atol=0.4 if config.antenna_pitch else 0.05
        )
        nearest = np.linalg.norm(np.c_[spots, placement.waveguides][:, None] - seen, axis=2).argmin(axis=1)
        found = agreements(config, placement, seen)[np.arange(4), nearest]
        assert np.median(found) > 0.98 if config.antenna_pitch else found.min() > 1 - 1e-6


def test_slow_antennas_stay_in_phase_on_their_way_to_a_far_spot():
    room = dataclasses.replace(
        SCENARIOS["starter"], antennas_per_waveguide=4, mobility="static", antenna_speed=1
    )
    start = pass_gym.Placement([20], [[5, 5.01, 5.02, 5.03]])
    env, _ = started(config=room, options={"users": [[30, 21]], "placement": start})
    for step in range(1, 4):
        info = AimedAntennas(env).step([0.2, 0, 0.5])[4]
        placement = env.unwrapped.placement
        assert (placement.antennas.mean(), info["delay"]) == pytest.approx((5 + 2 * step, 2), abs=0.2)
        assert agreements(room, placement, env.unwrapped.users) > 1 - 1e-6


@settings(max_examples=40)
@given(configs())
def test_every_action_is_feasible_in_every_room(config):
    env = AimedAntennas(started(config=config)[0])
    for action in np.random.default_rng(0).uniform(-1.5, 1.5, (3, *env.action_space.shape)):
        assert np.isfinite(env.step(action)[1])
        assert twin.is_feasible(config, env.unwrapped.placement)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_wrapped_batch_is_a_batch_of_wrapped_envs(mode):
    def wrap(env):
        return AimedAntennas(RelativeObservation(env, sort=False))

    modes, short = {"autoreset_mode": mode}, {"scenario": "warehouse", "max_episode_steps": 3}
    singles = gym.make_vec(ENV_ID, 3, "sync", modes, [wrap], **short)
    batches = (
        wrap(gym.make_vec(ENV_ID, 3, **modes, **short)),
        wrap(gym.make_vec(ENV_ID, 3, "sync", modes, **short)),
    )
    for envs in singles, *batches:
        envs.reset(seed=4)
    for actions in np.random.default_rng(0).uniform(-1, 1, (8, 3, 9)):
        *expected, infos = singles.step(actions)
        for batch in batches:
            *got, own = batch.step(actions)
            np.testing.assert_equal(got, expected)
            np.testing.assert_equal(list(own.get("final_obs", [])), list(infos.get("final_obs", [])))


@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_it_passes_the_checker_and_comes_back_from_its_spec_and_a_pickle():
    env = RelativeObservation(AimedAntennas(gym.make(ENV_ID, scenario="warehouse")), sort=False)
    check_env(env, skip_render_check=True)
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_array_equal(remade.reset(seed=0)[0], env.reset(seed=0)[0])
    action = env.action_space.sample()
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step(action), remade.step(action))


def test_unsorted_users_keep_their_places():
    users = np.array([[10.0, 27.0], [24.0, 9.0], [30.0, 15.0]])
    env = RelativeObservation(gym.make(ENV_ID, scenario="warehouse"), sort=False)
    seen, _ = env.reset(seed=0, options={"users": users})
    np.testing.assert_allclose(seen[:6], (users / (24, 15) - 1).ravel(), atol=1e-6)
    np.testing.assert_allclose(seen[19:22], users[:, 1] / 30, atol=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AimedAntennas(gym.make(AUTO_ID)), "needs the action of MovableWaveguidePASS-v0"),
        (lambda: AimedAntennas(started()[0]).step(np.zeros(81)), r"shape \(33,\)"),
        (lambda: AimedAntennas(started()[0]).step(np.full(33, np.nan)), "contains NaN"),
        (lambda: RelativeObservation(gym.make(ENV_ID), sort="no"), "True or False"),
    ],
)
def test_misuse_names_the_mend(make, message):
    with pytest.raises(ValueError, match=message):
        make()
