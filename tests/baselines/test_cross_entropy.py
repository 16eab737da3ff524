import ast
import dataclasses
import functools
from pathlib import Path

import numpy as np
import pytest
from support import EVERY_EFFECT, mean_rewards, started

from pass_gym import SCENARIOS, Config, baselines
from pass_gym.baselines._searches import cross_entropy
from pass_gym.wrappers import AimedAntennas

HALL = SCENARIOS["hall"]


earnings = functools.partial(mean_rewards, episodes=3, steps=20)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hall", "warehouse", "crowd"])
def test_it_comes_near_the_papers_best_search(name):
    ours, papers = earnings(SCENARIOS[name], "cross-entropy", "delay-aware")
    assert ours > 0.94 * papers


@pytest.mark.slow
def test_it_follows_an_objective_that_the_others_cannot_see():
    config = dataclasses.replace(HALL, objective=lambda rates: rates[1], power_allocation="equal")
    ours, *others = earnings(config, "cross-entropy", "delay-aware", "lookahead", steps=60)
    assert ours > max(others) + 0.3


def test_it_counts_the_motors_energy():
    config = dataclasses.replace(HALL, motor_energy_per_m=1, energy_weight=1e4)
    for room, moves in (HALL, True), (config, False):
        env, observation = started(config=room)
        travel = env.step(baselines.make_policy("cross-entropy", room).predict(observation)[0])[4]["travel"]
        assert (travel > 1e-3) == moves


def test_it_sees_a_path_model():
    def only_near_the_feed(placement, users, rng):
        return np.broadcast_to(placement.antennas < 15, (2, 4, 4))

    ours, *others = earnings(
        dataclasses.replace(HALL, path_model=only_near_the_feed), "cross-entropy", "lookahead", steps=2
    )
    assert ours > max(others) + 0.1


def test_its_actions_are_those_of_the_wrapper_and_do_not_depend_on_the_batch():
    config = Config(**{**EVERY_EFFECT, "antennas_per_waveguide": 3})
    policy = baselines.make_policy("cross-entropy", config, rounds=2, candidates=10)
    (env, first), (_, second) = started(0, config=config), started(1, config=config)
    action = policy.predict(first)[0]
    np.testing.assert_array_equal(policy.predict(np.stack([second, first]))[0][1], action)
    np.testing.assert_allclose(
        AimedAntennas(env).action(np.r_[action[:17], action[18::3]]), action, atol=1e-6
    )


def test_it_uses_nothing_private():
    nodes = list(ast.walk(ast.parse(Path(cross_entropy.__file__).read_text(encoding="utf-8"))))
    imported = {node.module for node in nodes if isinstance(node, ast.ImportFrom)}
    imported |= {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    assert {name for name in imported if name.startswith("pass_gym")} == {"pass_gym"}
    assert [node.attr for node in nodes if isinstance(node, ast.Attribute) and node.attr[0] == "_"] == []


def test_its_options_are_checked():
    with pytest.raises(ValueError, match="candidates must be from 2"):
        baselines.make_policy("cross-entropy", HALL, candidates=1)
