import copy
import functools
import pickle

import gymnasium as gym
import numpy as np
import pytest
import twin
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common.vec_env import DummyVecEnv
from support import AUTO_ID, ENV_ID, started

from pass_gym import SCENARIOS, agents
from pass_gym.wrappers import DelayRamp, DiscreteMoves, RelativeObservation

WRAPPERS = {
    "relative": RelativeObservation,
    "ramp": functools.partial(DelayRamp, steps=0),
    "discrete": DiscreteMoves,
}
each_wrapper = pytest.mark.parametrize("wrapper", WRAPPERS.values(), ids=WRAPPERS)
SHORT = {"scenario": "warehouse", "max_episode_steps": 3}


def test_the_relative_observation_shows_sorted_users_offsets_and_shadows():
    users = np.array([[10.0, 27.0], [24.0, 9.0], [30.0, 15.0]])
    env = RelativeObservation(gym.make(ENV_ID, scenario="warehouse"))
    seen, _ = env.reset(seed=0, options={"users": users})
    users, guides = users[[1, 2, 0]], env.unwrapped.placement.waveguides
    offsets = users[:, 1] - guides[:, None]
    np.testing.assert_allclose(seen[:6], (users / (24, 15) - 1).ravel(), atol=1e-6)
    np.testing.assert_allclose(
        seen[19:43], np.r_[offsets.ravel() / 30, np.tanh(offsets.ravel() / 6)], atol=1e-5
    )
    config, gains = SCENARIOS["warehouse"], np.empty((4, 3))
    for k, user in enumerate(users):
        nearest = np.column_stack([np.full(4, user[0]), guides])
        gains[:, k] = abs(twin.free_space(config, nearest, user[None])).ravel() * 6 * 4 * np.pi / 0.01
    assert gains.min() < 0.1 * gains[:, 0].min()  # the first user stands in the cross aisle
    np.testing.assert_allclose(seen[43:], np.clip(1 + np.log10(gains.ravel()), -1, 1), atol=1e-4)


def test_the_ramp_charges_a_geometric_share_of_the_delay():
    env = DelayRamp(gym.make(AUTO_ID, scenario="hall"), 4)
    env.reset(seed=0)
    shares = []
    for step in range(6):
        _, reward, _, _, info = env.step(np.r_[0.2, np.full(4, (-1) ** step)])
        shares.append((1 - reward / info["rate"]) / 0.2)
    assert shares == pytest.approx([0.01, 0.01**0.75, 0.1, 0.01**0.25, 1, 1])


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_counts_the_steps_of_all_its_envs(mode):
    envs = DelayRamp(gym.make_vec(AUTO_ID, 2, scenario="hall", max_episode_steps=2, autoreset_mode=mode), 4)
    envs.reset(seed=0)
    envs.step(np.zeros((2, 5)))
    _, rewards, _, _, infos = envs.step(np.tile([0.2, 1, 1, 1, 1], (2, 1)))
    assert rewards == pytest.approx(infos.get("final_info", infos)["rate"] * (1 - 0.1 * 0.2))


def test_discrete_moves_rest_or_go_toward_the_users_within_their_radius():
    env, _ = started(0, AUTO_ID, {"users": [[10, 38], [30, 39]]}, scenario="hall")
    infos = [DiscreteMoves(copy.deepcopy(env)).step(action)[4] for action in range(6)]
    assert [info["delay"] for info in infos] == pytest.approx([0, 0.5, 1, 2, 4, 10], abs=1e-4)
    assert np.all(np.diff([info["rate"] for info in infos]) > 0)


@each_wrapper
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_wrapped_batch_is_a_batch_of_wrapped_envs(wrapper, mode):
    modes = {"autoreset_mode": mode}
    singles = gym.make_vec(AUTO_ID, 3, "sync", modes, [wrapper], **SHORT)
    batches = (
        wrapper(gym.make_vec(AUTO_ID, 3, **modes, **SHORT)),
        wrapper(gym.make_vec(AUTO_ID, 3, "sync", modes, **SHORT)),
    )
    first = singles.reset(seed=4)[0]
    singles.action_space.seed(0)
    for batch in batches:
        assert (batch.observation_space, batch.action_space) == (
            singles.observation_space,
            singles.action_space,
        )
        np.testing.assert_array_equal(batch.reset(seed=4)[0], first)
    for _ in range(8):
        actions = singles.action_space.sample()
        *expected, infos = singles.step(actions)
        for batch in batches:
            *got, own = batch.step(actions)
            np.testing.assert_equal(got, expected)
            np.testing.assert_equal(list(own.get("final_obs", [])), list(infos.get("final_obs", [])))


def test_the_adapter_takes_all_three_and_stays_native():
    def single():
        return functools.reduce(lambda env, wrap: wrap(env), WRAPPERS.values(), gym.make(AUTO_ID, **SHORT))

    native = agents.make_vec_env(num_envs=2, env_id=AUTO_ID, wrappers=list(WRAPPERS.values()), **SHORT)
    dummy, played = DummyVecEnv([single] * 2), []
    for envs in native, dummy:
        envs.seed(1)
        envs.reset()
        steps = [envs.step(np.array([step, 1])) for step in range(4)]
        played.append([[step[:3] for step in steps], steps[2][3][1]["terminal_observation"]])
    np.testing.assert_equal(*played)
    assert native.env_is_wrapped(RelativeObservation) == [True, True]


@each_wrapper
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_a_wrapped_env_passes_the_checker_and_comes_back_from_its_spec_and_a_pickle(wrapper):
    env = wrapper(gym.make(AUTO_ID, scenario="hall", antenna_speed=1))
    check_env(env, skip_render_check=True)
    remade = gym.make(EnvSpec.from_json(env.spec.to_json()))
    np.testing.assert_array_equal(remade.reset(seed=0)[0], env.reset(seed=0)[0])
    action = env.action_space.sample()
    np.testing.assert_equal(pickle.loads(pickle.dumps(env)).step(action), remade.step(action))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: DiscreteMoves(gym.make(ENV_ID)), "AutoAntenna"),
        (lambda: DiscreteMoves(started(0, AUTO_ID)[0]).step(6), "from 0 to 5"),
        (lambda: DelayRamp(gym.make(ENV_ID), -1), "steps must be"),
        (lambda: RelativeObservation(gym.make("Pendulum-v1")), "needs a pass-gym env"),
        (lambda: RelativeObservation(agents.make_vec_env()), r"wrappers=\["),
        (lambda: RelativeObservation(RelativeObservation(gym.make(ENV_ID))), "own observation"),
        (lambda: agents.make_vec_env(wrappers=RelativeObservation), "must be a list"),
        (lambda: agents.make_vec_env(wrappers=[gym.wrappers.ClipAction]), "does not wrap a batch"),
    ],
)
def test_misuse_names_the_mend(make, message):
    with pytest.raises(ValueError, match=message):
        make()
