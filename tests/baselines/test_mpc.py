"""What `mpc` must find: spots that are no user's, and a task's controls."""

import tracemalloc
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
from sample_tasks import task_with
from support import AUTO_ID, ENV_ID, started

import pass_gym
from pass_gym import SCENARIOS, baselines
from pass_gym.baselines._searches import rollouts
from pass_gym.tasks import Entry, Outcome, Task
from pass_gym.wrappers import DiscreteMoves

HALL = replace(SCENARIOS["hall"], num_waveguides=2)
ONE_METRE = (HALL.wavelength / (4 * np.pi)) ** 2


def step_rewards(config, steps, name="mpc", env_id=ENV_ID, **start):
    env, observation = started(0, env_id, config=config, **start)
    policy, state, earned = baselines.make_policy(name, config, env_id=env_id), None, []
    for _ in range(steps):
        action, state = policy.predict(observation, state)
        observation, reward, *_ = env.step(action)
        earned.append(reward)
    return np.array(earned)


class Radar(Task):
    def state_entries(self, config):
        return {"target": Entry(0, 40, shape=(2,))}

    def start(self, config, draws):
        return {"target": np.tile([33.0, 27.0], (draws.worlds, 1))}

    def step(self, config, block, controls, state, draws):
        channel = pass_gym.channel(config, block.placement, state["target"][:, None])
        return Outcome((np.abs(channel) ** 2).sum(axis=(1, 2)) * block.seconds / config.block_duration)


def test_it_gathers_all_antennas_in_phase_above_a_point_that_is_no_user():
    config = replace(HALL, task=Radar(), min_waveguide_gap=0.1, waveguide_speed=10)
    earned = step_rewards(config, 8, options={"users": [[3, 3], [8, 12]]})
    assert 0.9 < earned[-1] / (2 * 4 * ONE_METRE / 3**2) <= 1


def test_it_finds_the_best_place_between_two_users():
    def step(block, *_):
        return Outcome((np.abs(block.channel) ** 2).min(axis=(1, 2)) * block.seconds / 10)

    room = {"num_waveguides": 1, "antennas_per_waveguide": 1, "precoder": "mrt", "mobility": "static"}
    config = replace(HALL, **room, task=task_with(step=step))
    earned = step_rewards(config, 8, options={"users": [[10, 8], [18, 14]]})
    assert 0.95 < earned[-1] / (ONE_METRE / (4**2 + 3**2 + 3**2)) <= 1


class Switches(Task):
    """Minus the dBm that give one user 20 dB, with 12 mounted antennas on each waveguide."""

    def control_entries(self, config):
        return {"on": Entry(0, 1, shape=(2, 12), integer=True)}

    def rule(self, config, block, state, draws):
        return {"on": np.ones((draws.worlds, 2, 12))}

    @staticmethod
    def paths(users, waveguides):
        x = np.linspace(2, 38, 12)
        flights = np.sqrt((x - users[..., :1]) ** 2 + (waveguides[..., None] - users[..., 1:]) ** 2 + 3**2)
        return np.exp(-2j * np.pi * (flights + 1.4 * x) / 0.01) / flights * ONE_METRE**0.5

    def step(self, config, block, controls, state, draws):
        on, paths = controls["on"], self.paths(block.users, block.placement.waveguides)
        gains = np.abs((paths * on).sum(axis=2)) ** 2 / np.maximum(on.sum(axis=2), 1)
        return Outcome(50 + 10 * np.log10(gains.sum(axis=1) + 1e-20))


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("user", [[7, 31], [22, 18]])
def test_it_switches_antennas_within_a_decibel_of_brute_force(env_id, user):
    fixed = {"waveguide_speed": 0, "initial_layout": [10, 30], "mobility": "static"}
    config = replace(HALL, num_users=1, **fixed, task=Switches())
    subsets = (np.arange(1, 2**12)[:, None] >> np.arange(12)) & 1
    gains = np.abs(Switches.paths(np.array([user]), np.array([10, 30])) @ subsets.T) ** 2 / subsets.sum(
        axis=1
    )
    best = 50 + 10 * np.log10(gains.max(axis=1).sum())
    start = {"env_id": env_id, "options": {"users": [user]}}
    assert best - 1 < step_rewards(config, 1, **start)[0] < best + 0.01
    assert step_rewards(config, 1, "at-rest", **start)[0] < best - 2


@dataclass(frozen=True)
class Battery(Task):
    """The rule spends 1 of 30 in a block, which is the best if nothing comes back within 30 blocks."""

    refill: float

    def state_entries(self, config):
        return {"charge": Entry(0, 30)}

    def control_entries(self, config):
        return {"spent": Entry(0, 5)}

    def start(self, config, draws):
        return {"charge": np.full(draws.worlds, 30.0)}

    def rule(self, config, block, state, draws):
        return {"spent": np.ones(draws.worlds)}

    def step(self, config, block, controls, state, draws):
        spent = np.minimum(controls["spent"], state["charge"])
        return Outcome(np.sqrt(spent), {"charge": np.minimum(state["charge"] - spent + self.refill, 30)})


@pytest.mark.parametrize(("refill", "spent"), [(0, 1), (5, 5)])
def test_it_spends_more_than_the_rule_only_what_is_not_needed_later(refill, spent):
    assert step_rewards(replace(HALL, task=Battery(refill)), 2) == pytest.approx([spent**0.5] * 2, rel=0.02)


def test_it_does_not_fit_controls_to_draws_that_it_only_imagined():
    class Gamble(Task):
        def control_entries(self, config):
            return {"bets": Entry(-1, 1, shape=(6,))}

        def step(self, config, block, controls, state, draws):
            return Outcome((controls["bets"] * draws.normal(6) - controls["bets"] ** 2).sum(axis=1))

    assert (step_rewards(replace(HALL, task=Gamble()), 6) == 0).sum() >= 5


def test_working_in_parts_changes_no_decision(monkeypatch):
    config = replace(HALL, task=Battery(2))
    observations = gym.make_vec(ENV_ID, 2, config=config).reset(seed=0)[0]
    whole = baselines.make_policy("mpc", config).predict(observations)[0]
    monkeypatch.setattr(rollouts, "_NUMBERS_AT_ONCE", 4000)
    np.testing.assert_allclose(
        baselines.make_policy("mpc", config).predict(observations)[0], whole, atol=1e-6
    )


@pytest.mark.slow
@pytest.mark.usefixtures("rough_layouts")
def test_many_users_take_little_memory_in_a_task_that_holds_all_their_pairs():
    def step(block, *_):
        pairs = block.channel @ block.channel.conj().swapaxes(1, 2)
        return Outcome(pairs.real[:, 0].sum(axis=1))

    room = {"num_users": 128, "users_per_slot": 2, "antennas_per_waveguide": 1}
    config = replace(HALL, **room, task=task_with(step=step))
    observations = gym.make_vec(ENV_ID, 3, config=config).reset(seed=0)[0]
    policy = baselines.make_policy("mpc", config, search_effort=1)
    tracemalloc.start()
    try:
        policy.predict(observations)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150e6  # all candidates at once would take 700 MB


def test_the_note_names_exactly_those_who_take_the_rules_controls(tmp_path, capsys):
    config = replace(HALL, task=Battery(2))
    resting = baselines.make_policy("at-rest", config)

    class Mine(baselines.WaveguidePolicy):
        def moves(self, scene, deterministic):
            return np.zeros_like(scene.placement.waveguides)

    policies = {
        "mpc": "mpc",
        "swarm": "particle-swarm:rounds=1",
        "entropy": "cross-entropy:rounds=1",
        "subclass": Mine(config),
        "own": lambda observation: np.r_[resting.predict(observation)[0][:-1], 0.3],
        "discrete": pass_gym.with_wrappers(lambda observation: 0, DiscreteMoves, env_id=AUTO_ID),
    }
    pass_gym.compare(policies, config, episodes=2, steps=1, out=tmp_path, verbose=False)
    pass_gym.load_comparison(tmp_path).print()
    printed = " ".join(capsys.readouterr().out.split())
    assert "from the task's rule: swarm, entropy, subclass, discrete." in printed
