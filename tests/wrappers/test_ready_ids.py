"""The ids that are ready to learn, in every form in which Gymnasium makes an env."""

import copy
import dataclasses
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from support import ENV_ID

from pass_gym import SCENARIOS, loose_bound
from pass_gym.tasks import Traffic
from pass_gym.wrappers import FollowUsers, RelativeObservation

IDS = {
    "MovableWaveguidePASS-Hall-v0": "hall",
    "MovableWaveguidePASS-Warehouse-v0": "warehouse",
    "MovableWaveguidePASS-Crowd-v0": "crowd",
    "MovableWaveguidePASS-Downloads-v0": "downloads",
    "MovableWaveguidePASS-LowEnergy-v0": "low-energy",
    "MovableWaveguidePASS-RealTime-v0": "real-time",
    "MovableWaveguidePASS-Clutter-v0": "clutter",
}
HALL, _, _, DOWNLOADS, LOW_ENERGY, *_ = IDS
PAPER = "MovableWaveguidePASS-Paper-v0"
each_id = pytest.mark.parametrize("env_id", IDS)
with_paper = pytest.mark.parametrize("env_id", [*IDS, PAPER])
each_form = pytest.mark.parametrize(
    "make", [gym.make, lambda *id, **more: gym.make_vec(*id, 2, **more)], ids=["single", "batch"]
)


def actions_for(env, steps):
    return np.random.default_rng(0).uniform(-1.2, 1.2, (steps, *env.action_space.shape))


def played(env, steps=4):
    return [env.reset(seed=3), *(env.step(action) for action in actions_for(env, steps))]


def by_wrappers(plain):
    return RelativeObservation(FollowUsers(plain))


@each_id
@each_form
def test_an_id_is_the_plain_id_under_the_two_wrappers(env_id, make):
    env = make(env_id, max_episode_steps=3)
    wrapped = by_wrappers(make(ENV_ID, scenario=IDS[env_id], max_episode_steps=3))
    assert (env.observation_space, env.action_space) == (wrapped.observation_space, wrapped.action_space)
    np.testing.assert_equal(played(env, 6), played(wrapped, 6))


@each_id
def test_rewards_tracks_and_info_are_the_plain_ids(env_id):
    env, plain = gym.make(env_id), gym.make(ENV_ID, scenario=IDS[env_id])
    assert env.spec.max_episode_steps == plain.spec.max_episode_steps
    assert env.reset(seed=0)[1] == plain.reset(seed=0)[1]
    users = plain.unwrapped.config.num_users
    for action in actions_for(env, 5):
        action[1 + users :] = action[-1]  # the same controls for all users, in whatever order
        shares = np.empty(users)
        shares[plain.unwrapped.users[:, 1].argsort()] = action[1 : 1 + users]
        whole = FollowUsers(plain).action(np.r_[action[0], shares, action[1 + users :]])
        assert env.step(action)[1:] == plain.step(whole)[1:]
        np.testing.assert_array_equal(env.unwrapped.users, plain.unwrapped.users)


@with_paper
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_notes_only_that_the_env_has_wrappers(env_id):
    with pytest.warns(UserWarning, match="different from the unwrapped version"):
        check_env(gym.make(env_id), skip_render_check=True)


@with_paper
@pytest.mark.filterwarnings("error")
def test_stable_baselines3s_checker_gives_no_warning(env_id):
    from stable_baselines3.common.env_checker import check_env as check_for_sb3

    check_for_sb3(gym.make(env_id))


def without_masks(infos):
    """The native batch's masks leave out the zeros of envs that have just restarted."""
    return {
        name: values for name, values in infos.items() if not name.startswith("_") and np.any(values != 0)
    }


@pytest.mark.parametrize("mode", ["NextStep", "SameStep", "Disabled"])
@pytest.mark.parametrize(
    ("env_id", "kind"), [(HALL, "async"), (DOWNLOADS, "sync"), (LOW_ENERGY, "sync"), (PAPER, "sync")]
)
def test_the_native_batch_is_a_batch_of_single_envs(env_id, kind, mode):
    native = gym.make_vec(env_id, 2, max_episode_steps=2, autoreset_mode=mode)
    singles = gym.make_vec(env_id, 2, kind, {"autoreset_mode": mode}, max_episode_steps=2)
    assert native.metadata["autoreset_mode"] == singles.metadata["autoreset_mode"]
    np.testing.assert_equal(native.reset(seed=5), singles.reset(seed=5))
    for actions in actions_for(native, 6):
        *got, infos = native.step(actions)
        *expected, expected_infos = singles.step(actions)
        np.testing.assert_equal(got, expected)
        np.testing.assert_equal(list(infos.pop("final_obs", [])), list(expected_infos.pop("final_obs", [])))
        np.testing.assert_equal(without_masks(infos), without_masks(expected_infos))
        if mode == "Disabled" and got[3].any():
            for mask in np.eye(2, dtype=bool):
                first, second = (envs.reset(options={"reset_mask": mask})[0] for envs in (native, singles))
                np.testing.assert_array_equal(first, second)
    singles.close()


def test_the_native_batch_answers_for_its_envs_as_a_sync_batch_does():
    answers = []
    for envs in gym.make_vec(HALL, 2), gym.make_vec(HALL, 2, "sync"):
        envs.reset(seed=0)
        envs.set_attr("label", ["a", "b"])
        names = "label", "users", "config", "action_space", "observation_space"
        answers.append([envs.get_attr(name) for name in names])
        answers[-1].append([envs.call("get_wrapper_attr", name) for name in names])
    np.testing.assert_equal(*answers)


@each_form
@pytest.mark.parametrize("env_id", [HALL, LOW_ENERGY, PAPER])
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_in_mid_episode_plays_on_alike_and_alone(make, env_id, duplicate):
    env = make(env_id, max_episode_steps=5)
    played(env, 2)
    other = duplicate(env)
    courses = [[*map(one.step, actions_for(env, 3)), one.reset()] for one in (env, other)]
    np.testing.assert_equal(*courses)


@pytest.mark.parametrize(
    ("env_id", "arguments", "expected"),
    [
        (HALL, {}, SCENARIOS["hall"]),
        (PAPER, {"search_effort": 1}, SCENARIOS["paper"]),
        (
            HALL,
            {"num_users": 3, "size_y": 20},
            dataclasses.replace(SCENARIOS["hall"], num_users=3, size_y=20),
        ),
        (HALL, {"config": {"num_users": 3}}, dataclasses.replace(SCENARIOS["hall"], num_users=3)),
        (HALL, {"scenario": "starter"}, SCENARIOS["starter"]),
        (HALL, {"scenario": None, "config": None}, SCENARIOS["hall"]),
        (HALL, {"config": SCENARIOS["low-energy"]}, SCENARIOS["low-energy"]),
        (LOW_ENERGY, {"config": SCENARIOS["hall"]}, SCENARIOS["hall"]),
        (
            HALL,
            {"config": SCENARIOS["paper"], "height": 4},
            dataclasses.replace(SCENARIOS["paper"], height=4),
        ),
        (
            DOWNLOADS,
            {"task": Traffic(control="priority")},
            dataclasses.replace(SCENARIOS["downloads"], task=Traffic(control="priority")),
        ),
    ],
)
def test_settings_give_the_room_and_come_back_from_the_spec_as_json(env_id, arguments, expected):
    env = gym.make(env_id, max_episode_steps=2, **arguments)
    batch = gym.make_vec(env_id, 2, max_episode_steps=2, **arguments)
    spec, batch_spec = (EnvSpec.from_json(one.spec.to_json()) for one in (env, batch))
    pairs = [
        (env, gym.make(spec)),
        (batch, gym.make_vec(spec, 2)),
        (batch, gym.make_vec(batch_spec)),
    ]
    for first, second in pairs:
        assert first.unwrapped.config == second.unwrapped.config == expected
        np.testing.assert_equal(played(first), played(second))


def test_a_spec_keeps_the_wrappers_that_were_put_round_the_id():
    env = gym.wrappers.NormalizeObservation(gym.wrappers.ClipAction(gym.make(HALL)))
    np.testing.assert_equal(played(gym.make(EnvSpec.from_json(env.spec.to_json()))), played(env))


@each_form
def test_configure_changes_the_room_for_both_wrappers_at_the_next_reset(make):
    changes = {"size_y": 25, "height": 5, "waveguide_speed": 1, "frequency_ghz": 20}
    env, unchanged = make(HALL), make(HALL)
    for one in env, unchanged:
        one.reset(seed=0)
    env.unwrapped.configure(**changes)
    action = actions_for(env, 1)[0]
    np.testing.assert_equal(env.step(action), unchanged.step(action))
    np.testing.assert_equal(played(env), played(make(HALL, **changes)))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_settings_that_an_autoreset_brings_leave_the_final_observation_alone(mode):
    native = gym.make_vec(HALL, 2, max_episode_steps=2, autoreset_mode=mode)
    singles = gym.make_vec(HALL, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=2)
    courses = []
    for envs in native, singles:
        envs.reset(seed=0)
        envs.call("configure", size_y=25, height=5)
        steps = [envs.step(actions) for actions in actions_for(envs, 5)]
        courses.append([(step[:4], list(step[4].get("final_obs", []))) for step in steps])
    np.testing.assert_equal(*courses)
    assert native.unwrapped.config.height == 5


@each_form
@pytest.mark.parametrize(("before", "after"), [(None, 1), (1, None)])
def test_configure_cannot_change_the_size_of_the_observation(make, before, after):
    env = make(HALL, antenna_speed=before)
    env.unwrapped.configure(antenna_speed=after)
    with pytest.raises(ValueError, match="cannot change antenna_speed"):
        env.reset(seed=0)


def test_the_picture_is_the_plain_ids():
    plain = by_wrappers(gym.make(ENV_ID, scenario="hall", render_mode="rgb_array"))
    env = gym.make(HALL, render_mode="rgb_array")
    batch = gym.make_vec(HALL, 1, render_mode="rgb_array")
    for one in plain, env, batch:
        played(one, 1)
    np.testing.assert_array_equal(env.render(), plain.render())
    np.testing.assert_array_equal(batch.render()[0], plain.render())
    assert env.metadata == plain.metadata


def test_gymnasium_can_collect_the_pictures():
    env = gym.make(HALL, render_mode="rgb_array_list")
    played(env, 1)
    assert len(env.render()) == 2


@each_form
def test_bad_input_is_refused_and_changes_nothing(make):
    env, other = make(LOW_ENERGY), make(LOW_ENERGY)
    (action,) = actions_for(env, 1)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(action)
    for one in env, other:
        one.reset(seed=0)
    with pytest.raises(ValueError, match="as action_space says"):
        env.step(action[..., :3])
    with pytest.raises(ValueError, match="contains NaN"):
        env.step(action * np.nan)
    np.testing.assert_equal(env.step(action), other.step(action))
    with pytest.raises(TypeError, match="num_users"):
        make(HALL, num_user=3)
    with pytest.raises(ValueError, match="Pass one of them"):
        make(HALL, scenario="hall", config=SCENARIOS["hall"])


def test_a_batch_whose_observations_are_past_the_limit_is_refused_before_it_is_made():
    crowded = {"num_waveguides": 64, "num_users": 64}
    with pytest.raises(ValueError, match=r"12,672 entries is past the limit .* at most 10,591 envs"):
        gym.make_vec("MovableWaveguidePASS-Hall-v0", 200_000, **crowded)
    with pytest.raises(ValueError, match="past the limit"):
        RelativeObservation(gym.make_vec("MovableWaveguidePASS-v0", 11_000, **crowded))


@with_paper
def test_the_reward_threshold_is_a_return_that_resting_misses_and_a_bound_allows(env_id):
    envs = gym.make_vec(env_id, 8)
    envs.reset(seed=0)
    resting = 2 * sum(envs.step(np.zeros(envs.action_space.shape))[1].mean() for _ in range(100))
    config = envs.unwrapped.config
    assert (
        resting < gym.spec(env_id).reward_threshold < (np.inf if config.task else 200 * loose_bound(config))
    )
