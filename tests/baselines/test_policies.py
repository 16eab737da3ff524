import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from stable_baselines3.common.evaluation import evaluate_policy
from support import ENV_ID, configs, started

import pass_gym
from pass_gym import Config, agents, baselines


def summary(names, config, episodes=4, steps=30):
    policies = {name: baselines.make_policy(name, config) for name in names}
    options = {"episodes": episodes, "steps": steps, "references": False, "verbose": False}
    return pass_gym.compare(policies, config, **options).summary()


def usable(config):
    return [name for name in baselines.POLICIES if name != "single-user" or config.num_users == 1]


@pytest.mark.slow
@pytest.mark.usefixtures("rough_layouts")
@pytest.mark.filterwarnings("ignore:best-fixed cannot reach")
@settings(max_examples=30)
@given(configs())
def test_every_policy_acts_in_any_config(config):
    config = dataclasses.replace(config, num_scatterers=1)
    options = {"two-timescale": {"realisations": 2}}
    policies = [baselines.make_policy(name, config, **options.get(name, {})) for name in usable(config)]
    for policy in *policies, agents.load("ppo", config):
        (env, observation), state = started(config=config), None
        for _ in range(2):
            action, state = policy.predict(observation, state)
            assert action in env.action_space
            observation = env.step(action)[0]


@pytest.mark.parametrize("name", usable(Config())[1:])
def test_a_batch_is_decided_as_its_members_are(name):
    observations, policy = gym.make_vec(ENV_ID, 3).reset(seed=0)[0], baselines.make_policy(name, Config())
    np.testing.assert_array_equal(
        policy.predict(observations)[0], [policy.predict(one)[0] for one in observations]
    )


def test_sb3_evaluates_a_baseline_with_memory_as_compare_does():
    config = Config()
    policy, envs = (
        baselines.make_policy("two-timescale", config),
        agents.make_vec_env(config, 2, seed=2_000_000, max_episode_steps=9),
    )
    total, _ = evaluate_policy(policy, envs, 2, warn=False)
    assert total / 9 == pytest.approx(
        summary(["two-timescale"], config, 2, 9)["two-timescale"]["reward"], abs=1e-5
    )


def test_two_timescale_plans_once_a_period_and_forgets_at_an_episode_start():
    env, observation = started(mobility="random-waypoint", waveguide_speed=50)
    policy, state, moved = baselines.make_policy("two-timescale", env.unwrapped.config, period=3), None, []
    for step in range(9):
        action, state = policy.predict(observation, state, episode_start=np.array([step == 4]))
        observation, *_, info = env.step(action)
        moved += [step] * (info["delay"] > 0)
    assert moved == [0, 3, 4, 7]


@pytest.mark.slow
def test_the_order_of_the_schemes_in_the_default_scenario():
    result = summary(["random", "two-scale", "sparse-fpw", "delay-aware", "at-rest"], Config())
    rewards = [entry["reward"] for entry in result.values()]
    assert max(rewards[:2]) < rewards[2] < rewards[3] < rewards[4]
    assert result["two-scale"]["rate"] > result["sparse-fpw"]["rate"]
    assert result["sparse-fpw"]["moving_share"] == result["at-rest"]["moving_share"] == 0


def test_each_fixed_scheme_starts_in_its_own_layout():
    results = [
        summary(["sparse-fpw", "dense-fpw"], Config(initial_layout=name), 2, 3)
        for name in ("sparse", "dense")
    ]
    first, second = ([entry["reward"] for entry in result.values()] for result in results)
    assert first == second
    assert first[0] != first[1]


def test_single_user_reaches_the_papers_rate_once_it_has_arrived():
    env, observation = started(num_users=1, mobility="static")
    policy = baselines.make_policy("single-user", env.unwrapped.config)
    for _ in range(7):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
    assert reward == pytest.approx(18.55, abs=0.12)


@pytest.mark.slow
def test_lookahead_beats_resting_and_minds_the_energy():
    result = summary(["at-rest", "lookahead"], Config(), 6, 100)
    assert result["lookahead"]["difference"] > result["lookahead"]["difference_ci95"]
    assert (
        summary(["lookahead"], Config(motor_energy_per_m=100, energy_weight=1), 2, 5)["lookahead"][
            "moving_share"
        ]
        == 0
    )


def test_motorised_antennas_are_tuned_within_their_reach():
    result = summary(["sparse-fpw", "at-rest"], Config(antenna_speed=5), 3, 40)
    for entry in result.values():
        assert 0 < entry["moving_share"] <= 0.0201
        assert entry["reward"] > 11.5


def test_bad_requests_are_named():
    with pytest.raises(ValueError, match="Did you mean 'two-scale'"):
        baselines.make_policy("two_scale", Config())
    with pytest.raises(ValueError, match="num_users=6"):
        baselines.make_policy("single-user", Config())
    with pytest.raises(TypeError, match="Did you mean 'period'"):
        baselines.make_policy("two-timescale", Config(), periods=3)
    with pytest.raises(ValueError, match="config of the env that made it"):
        baselines.make_policy("sparse-fpw", Config(num_users=2)).predict(started()[1])


def test_a_subclass_acts_and_remembers_through_the_public_hooks():
    class Counting(baselines.Policy):
        def blank_memory(self, worlds):
            return (np.zeros((worlds, 1)),)

        def act(self, observations, memory, deterministic):
            memory[0][:] += 0.25
            return memory[0].repeat(81, axis=1)

    policy, observations = Counting(Config()), gym.make_vec(ENV_ID, 2).reset(seed=0)[0]
    actions, _ = policy.predict(observations, policy.predict(observations)[1], np.array([False, True]))
    assert actions[:, 0].tolist() == [0.5, 0.25]


def test_a_subclass_moves_waveguides_in_metres():
    class Inward(baselines.WaveguidePolicy):
        def moves(self, scene, deterministic):
            return np.sign(50 - scene.placement.waveguides) * self.metres

    (env, observation), policy = started(), Inward(Config())
    policy.metres = 1
    info = env.step(policy.predict(observation)[0])[4]
    assert (info["travel"], info["delay"], info["rate"] > 12) == (pytest.approx(16), pytest.approx(0.5), True)
    policy.metres = np.nan
    with pytest.raises(ValueError, match="What `moves` returns contains NaN"):
        policy.predict(observation)


def test_only_our_own_policies_are_batched_unasked():
    ours = {name: baselines.make_policy(name, Config(num_users=1)) for name in baselines.POLICIES}
    ours["ppo"] = agents.load("ppo", Config())
    searching = [name for name in ours if name.endswith("+search")]
    assert [name for name in ours if ours[name].batched] == [
        "random",
        "at-rest",
        "best-fixed",
        "chase",
        "lookahead",
        "mapping",
        "cross-entropy",
        "mpc",
        "particle-swarm",
        *searching,
        "ppo",
    ]
    for parent in baselines.Policy, baselines.WaveguidePolicy, *map(type, ours.values()):
        asking = type("Asking", (parent,), {"batched": True})
        kinds = type("Mine", (parent,), {}), asking, type("Child", (asking,), {})
        assert [kind.batched for kind in kinds] == [False, True, True]
        assert not type("OwnPredict", (asking,), {"predict": None}).batched
