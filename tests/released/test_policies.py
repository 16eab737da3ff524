"""Each release's policies, agents and searches decide as they did, also from their pickles."""

import numpy as np
import pytest
from support import python, read_rows, rewards

import pass_gym
from pass_gym import baselines

from . import cases
from . import fifth_cases as fifth
from . import fourth_cases as fourth
from . import second_cases as second
from . import third_cases as third
from .records import (
    FIFTH,
    FIRST,
    FOURTH,
    NETWORKS_WARN,
    SECOND,
    THIRD,
    assert_mostly,
    assert_repeats,
    each,
    recorded,
    twice,
    unpickled,
)

pytestmark = NETWORKS_WARN
NETWORKS = {
    FIRST: cases.AGENTS,
    SECOND: second.NETWORKS,
    THIRD: third.NETWORKS,
    FOURTH: fourth.NETWORKS,
    FIFTH: fifth.NETWORKS,
}
DECIDERS = {
    FIRST: cases.decider,
    SECOND: second.decider,
    THIRD: third.decider,
    FOURTH: fourth.agent,
    FIFTH: fifth.decider,
}


def settled(names):
    """`lookahead` may improve."""
    return [name for name in names if name != "lookahead"]


@each(
    {
        FIRST: [*cases.POLICIES, *cases.AGENTS],
        SECOND: settled(second.DECIDERS),
        THIRD: third.DECIDERS,
        FOURTH: fourth.NETWORKS,
        FIFTH: fifth.NETWORKS,
    }
)
def test_a_policy_decides_as_it_did(release, name):
    cases.assert_decides_as(release, name, DECIDERS[release](name), name in NETWORKS[release])


@twice
@each(
    {
        FIRST: [*cases.PICKLED_POLICIES, *cases.PICKLED_AGENTS],
        SECOND: settled(second.PICKLED_DECIDERS),
        THIRD: third.PICKLED_DECIDERS,
        FOURTH: [*fourth.PICKLED_NETWORKS, "at-rest"],
        FIFTH: fifth.DECIDERS,
    }
)
def test_a_pickled_policy_decides_as_it_did(release, name, again):
    is_network = name in NETWORKS[release]
    kind = "agent" if release == FIRST and is_network else "policy"
    policy = unpickled(release, f"{kind}-{name}", again)
    assert isinstance(policy, baselines.Policy)
    cases.assert_decides_as(release, name, policy, is_network)


@twice
def test_a_pickled_planner_decides_as_a_new_one_does(again):
    released = recorded("decisions", "lookahead", SECOND)
    policies = unpickled(SECOND, "policy-lookahead", again), second.decider("lookahead")
    np.testing.assert_equal(*(cases.decisions(policy, released) for policy in policies))


@pytest.mark.slow
@twice
@pytest.mark.parametrize("case", fourth.PLANNERS)
def test_a_pickled_planner_plays_about_as_well_as_it_did_or_better(case, again):
    released = recorded("decisions", case, FOURTH)
    earned = cases.decisions(unpickled(FOURTH, f"policy-{case}", again), released)["reward"]
    assert earned.mean() > released["reward"].mean() - 0.2 * np.abs(released["reward"]).mean()


@pytest.mark.slow
def test_a_pickled_baseline_opens_without_torch():
    path = FIRST / "pickles" / "policy-lookahead.pickle"
    code = (
        f"import pickle, sys; pickle.loads(open({str(path)!r}, 'rb').read()); print('torch' in sys.modules)"
    )
    assert python(code).stdout.strip() == "False"


@pytest.mark.parametrize("name", cases.SEARCHES)
def test_a_static_search_finds_what_it_found(name):
    released = recorded("searches", name, FIRST)
    assert_repeats(cases.searched(name), released, searched=released)


def test_a_model_acts_through_its_statistics_as_it_did():
    released = recorded("values", "model", FIFTH)["actions"]
    np.testing.assert_allclose(fifth.model_actions()["actions"], released, atol=1e-3)


@twice
def test_a_pickled_model_plays_with_its_statistics_and_its_id(again):
    stored = np.array(rewards(read_rows(FIFTH / "comparison" / "results.csv"))[:3])
    for player in unpickled(FIFTH, "players", again).values():
        result = pass_gym.compare({"it": player}, pass_gym.SCENARIOS["hall"], episodes=3, seed=4, steps=3)
        assert_mostly(np.array(rewards(result)[:3]), stored, tolerance=1e-3)
