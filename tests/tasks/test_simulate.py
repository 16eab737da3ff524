"""`simulate`, and the policies that act in a task."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sample_tasks import CONTROLS, ROOM, SEEN, Tanks, rule_by_hand, task_with
from stable_baselines3 import PPO
from support import AUTO_ID, ENV_ID, configs, rest, reward_by_hand, started

import pass_gym
from pass_gym import agents, baselines, read_observation, simulate
from pass_gym.tasks import Entry, Outcome

BARE = dataclasses.replace(ROOM, task=None)
SHORT = {"episodes": 2, "steps": 3, "verbose": False}


@settings(max_examples=60)
@given(configs(), st.sampled_from([None, Tanks(rainy=False)]), st.integers(0, 99))
def test_simulate_and_the_env_agree(config, task, seed):
    config = dataclasses.replace(config, task=task, location_error=0, motor_energy_per_m=2, energy_weight=0.1)
    env, observation = started(seed, config=config)
    for action in np.random.default_rng(seed).uniform(-1.2, 1.2, (3, *env.action_space.shape)):
        bare = env.unwrapped  # its exact positions, since float32 shifts the phases
        exact = {"users": bare.users, "placement": bare.placement, "scatterers": bare.scatterers}
        after = simulate(config, dataclasses.replace(read_observation(config, observation), **exact), action)
        observation, reward, *_, info = env.step(action)
        assert after.reward == pytest.approx(reward, rel=1e-5, abs=1e-5)
        assert after.scene.placement == bare.placement
        if task:
            assert after.metrics["first flow"] == pytest.approx(info["first flow"])
            assert after.scene.state["level"] == pytest.approx(
                read_observation(config, observation).state["level"], abs=1e-3
            )


def test_candidates_broadcast_share_their_draws_and_chain():
    env, observation = started(config=ROOM)
    scene, actions = read_observation(ROOM, observation), np.random.default_rng(0).uniform(-1, 1, (2, 3, 17))
    after = simulate(ROOM, scene, actions, rng=0)
    assert after.reward[1, 2] == simulate(ROOM, scene, actions[1, 2], rng=0).reward
    assert (after.scene.state["rain"] == after.scene.state["rain"][0, 0]).all()
    real = read_observation(ROOM, env.step(actions[0, 0])[0]).state["rain"]
    assert np.abs(after.scene.state["rain"][0, 0] - real).min() > 1e-3  # though the seeds are equal
    later = simulate(ROOM, after.scene, rest(env))
    assert (after.metrics["age"] == 0).all() and (later.metrics["age"] == 1).all()
    np.testing.assert_array_equal(later.scene.placement.waveguides, after.scene.placement.waveguides)
    np.testing.assert_array_equal(later.scene.users[1, 2], scene.users)


def test_the_rule_supplies_missing_controls():
    env, observation = started(config=ROOM)
    after = simulate(ROOM, read_observation(ROOM, observation), np.full(13, 0.2))
    assert env.step(after.action)[1] == pytest.approx(after.reward, rel=1e-2)
    assert after.action[-CONTROLS:] == pytest.approx(
        rule_by_hand(ROOM, observation, env.unwrapped.last_block.rates), abs=1e-3
    )


def test_the_rules_controls_are_clipped_and_checked():
    def with_rule(value):
        task = task_with(
            controls={"x": Entry(2, 6)},
            rule=lambda block, *_: {"x": block.seconds * value},
            step=lambda block, controls, *_: Outcome(controls["x"]),
        )
        config = dataclasses.replace(BARE, task=task)
        return simulate(config, read_observation(config, started(config=config)[1]), np.zeros(13)).reward

    assert [with_rule(value) for value in (-np.inf, 0.3, 9)] == [2, 3, 6]
    with pytest.raises(ValueError, match="The task Mine, in rule: 'x' has NaN"):
        with_rule(np.nan)


def test_bad_arguments_are_named():
    scene = read_observation(ROOM, started(config=ROOM)[1])
    with pytest.raises(ValueError, match="the task's 4 controls or none"):
        simulate(ROOM, scene, np.zeros(15))
    with pytest.raises(ValueError, match=r"scene\.state lacks 'level'"):
        simulate(ROOM, dataclasses.replace(scene, state={}), np.zeros(13))


class Drifting(baselines.WaveguidePolicy):
    def moves(self, scene, deterministic):
        return np.ones_like(scene.placement.waveguides)


def made(name, config, env_id):
    if name == "subclass":
        (policy := Drifting(config, 2)).env_id = env_id
        return policy
    return (agents.load if name.startswith("ppo") else baselines.make_policy)(name, config, env_id=env_id)


BLIND = [
    name
    for name in baselines.POLICIES
    if name.partition("+")[0] not in ("random", "single-user", "cross-entropy", "mpc", "particle-swarm")
]


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("name", [*BLIND, "ppo-general", "ppo-aimed", "ppo-hall", "subclass"])
def test_a_blind_policy_acts_as_without_the_task_and_adds_the_rules_controls(name, env_id):
    room = dataclasses.replace(ROOM, antennas_per_waveguide=1)  # as many antennas as controls
    env, observation = started(0, env_id, config=room)
    action = made(name, room, env_id).predict(observation)[0]
    without = made(name, dataclasses.replace(room, task=None), env_id).predict(observation[:-SEEN])[0]
    np.testing.assert_array_equal(action[:-CONTROLS], without)
    assert action in env.action_space
    env.step(action)
    assert action[-CONTROLS:] == pytest.approx(
        rule_by_hand(room, observation, env.unwrapped.last_block.rates), abs=2e-3
    )


@pytest.mark.parametrize("antennas", [1, 2])
def test_functions_and_subclasses_may_choose_their_own_controls(antennas):
    class Own(baselines.Policy):
        def act(self, observations, memory, deterministic):
            return np.tile(whole, (len(observations), 1))

    room, controls = dataclasses.replace(ROOM, antennas_per_waveguide=antennas), [0.5, 1, -1, 0.2]
    whole, short = (np.r_[np.zeros(size), controls] for size in (5 + 4 * antennas, 5))
    policies = {"whole": lambda _: whole, "own": Own(room), "short": lambda _: short}
    rows = pass_gym.compare(policies, room, seed=0, search_effort=2, **SHORT).rows
    for row, (env_id, action) in zip(rows[::2], [(ENV_ID, whole)] * 2 + [(AUTO_ID, short)], strict=True):
        env, _ = started(0, env_id, config=room)
        assert row["reward"] == pytest.approx(np.mean([env.step(action)[1] for _ in range(3)]))
        assert not row["blind"]


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_a_model_of_stable_baselines3_chooses_the_controls_also_from_its_file(env_id, tmp_path):
    room = dataclasses.replace(ROOM, antennas_per_waveguide=1)
    model = PPO("MlpPolicy", envs := agents.make_vec_env(room, 1, env_id=env_id), seed=0)
    model.policy.action_net.bias.data += 0.4
    model.save(tmp_path / "model.zip")
    rows = pass_gym.compare(
        {"model": model, "file": agents.load(tmp_path / "model.zip", room)},
        room,
        seed=0,
        search_effort=2,
        **SHORT,
    ).rows
    assert [rows[0]["reward"], rows[2]["reward"]] == pytest.approx(
        [reward_by_hand(model, envs, 0, 3)] * 2, rel=1e-2
    )
    loaded, observation = agents.load(tmp_path / "model.zip", room, env_id=AUTO_ID), envs.reset()
    expected = model.predict(observation, deterministic=True)[0][:, np.r_[:5, -CONTROLS:0]]
    np.testing.assert_allclose(loaded.predict(observation)[0], expected, atol=1e-6)
