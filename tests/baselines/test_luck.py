"""The draws that a policy gives a task's rule, in a room whose observation never changes."""

import pickle
from dataclasses import dataclass, replace

import gymnasium as gym
import numpy as np
import pytest
import torch
from sample_tasks import ROOM
from support import rewards, started

import pass_gym
from pass_gym import baselines
from pass_gym.agents._networks.controls import ControllingAgent, ControlNetwork, control_inputs
from pass_gym.tasks import Entry, Outcome, Task
from pass_gym.wrappers import DiscreteMoves


@dataclass(frozen=True)
class Coin(Task):
    """The reward is what the rule drew."""

    def control_entries(self, config):
        return {"drawn": Entry(0, 1)}

    def rule(self, config, block, state, draws):
        return {"drawn": draws.uniform()}

    def step(self, config, block, controls, state, draws):
        return Outcome(controls["drawn"], metrics={"heads": 1.0 * (controls["drawn"] < 0.5)})


class Posts:
    """Users who stand in the same places in every episode."""

    def reset(self, config, users, rng):
        return np.full_like(users, 5.0), np.zeros_like(users)

    step = reset


def fading(placement, users, rng):
    return rng.uniform(0.1, 1, (len(users), *placement.antennas.shape))


STILL = replace(ROOM, task=Coin(), mobility=Posts())


class Resting(baselines.Policy):
    batched = True

    def act(self, observations, memory, deterministic):
        return np.zeros((len(observations), 13))


def rows(policy, config=STILL, **options):
    options = {"episodes": 4, "steps": 5, "references": False, "verbose": False, **options}
    return pass_gym.compare({"mine": policy}, config, **options).rows


def test_a_fair_coin_shows_heads_half_of_the_time_in_each_episode():
    config = replace(STILL, mobility="static")
    played = rows(baselines.make_policy("at-rest", config, search_effort=1), config, steps=200)
    assert [row["heads"] for row in played] == pytest.approx([0.5] * 4, abs=0.12)


def test_every_block_of_every_episode_has_its_own_draw():
    assert np.array_equal(started(0, config=STILL)[1], started(1, config=STILL)[1])
    drawn = pass_gym.record(Resting(STILL), STILL, episodes=4, steps=5)["reward"]
    assert len(np.unique(drawn)) == 20
    assert rewards(rows(Resting(STILL))) == pytest.approx(drawn.mean(axis=1))


def test_an_episodes_draws_depend_on_its_seed_alone():
    ours = baselines.make_policy("at-rest", STILL, search_effort=1)
    expected = rewards(rows(Resting(STILL)))
    ours.predict(started(config=STILL)[1])
    for policy in ours, ours, ours.predict, pass_gym.with_wrappers(ours, gym.wrappers.ClipAction):
        assert rewards(rows(policy)) == pytest.approx(expected)
    assert rewards(rows(ours, seed=2_000_002, episodes=2)) == pytest.approx(expected[2:])


def test_discrete_moves_meets_the_same_draws_as_a_baseline():
    resting = pass_gym.with_wrappers(lambda seen: 0, DiscreteMoves)
    assert rewards(rows(resting)) == pytest.approx(rewards(rows(Resting(STILL))))


def test_a_policy_that_asks_ours_about_more_worlds_gets_a_draw_for_each():
    ours, drawn = Resting(STILL), []

    def asking(observation):
        actions = ours.predict(np.tile(observation, (3, 1)))[0]
        drawn.extend(actions[:, -1])
        return actions[0]

    first = rewards(rows(asking))
    assert len(set(drawn)) == len(drawn) == 60
    ours = Resting(STILL)
    assert rewards(rows(asking)) == first


def test_in_ones_own_loop_each_call_and_world_has_its_own_draw_and_a_program_repeats():
    observations = np.tile(started(config=STILL)[1], (3, 1))

    def drawn(policy):
        return [control for _ in range(4) for control in policy.predict(observations)[0][:, -1]]

    policy = Resting(STILL)
    first = drawn(policy)
    assert len(set(first)) == 12
    assert drawn(Resting(STILL)) == first
    assert drawn(pickle.loads(pickle.dumps(policy))) == drawn(policy) != first


def test_policies_that_are_made_anew_for_each_episode_do_not_repeat_their_draws():
    config = replace(STILL, mobility="static")
    assert len({Resting(config).predict(started(seed, config=config)[1])[0][-1] for seed in range(3)}) == 3


def test_an_agent_imagines_new_paths_in_each_block_also_in_training():
    config = replace(STILL, path_model=fading)
    observation = started(config=config)[1]
    scene = pass_gym.read_observation(config, np.tile(observation, (2, 1)))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        agent = ControllingAgent(config, Resting(config), ControlNetwork(config, 8))
        inputs = torch.cat([control_inputs(config, scene, np.zeros((2, 13))) for _ in range(2)])
    assert len(inputs.unique(dim=0)) == 4
    controls = pass_gym.record(agent, config, episodes=2, steps=3)["reward"]
    assert len(np.unique(controls)) == 6
    assert rewards(rows(agent, config, episodes=2, steps=3)) == pytest.approx(controls.mean(axis=1))
