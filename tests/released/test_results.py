"""The same settings and seeds give the release's numbers."""

import pytest

from . import cases
from .records import FIXTURES, assert_repeats, assert_same_decisions, read_json, recorded


@pytest.mark.parametrize("name", cases.TRAJECTORIES)
def test_a_trajectory_repeats(name):
    assert_repeats(cases.trajectory(name), recorded("trajectories", name), cases.TRAJECTORIES[name].searched)


def test_the_trajectories_change_every_released_setting():
    defaults = read_json(FIXTURES / "interface.json")["config"]
    used = [cases.settings(case.settings) for case in cases.TRAJECTORIES.values()]
    changed = {name for settings in used for name, value in settings.items() if value != defaults[name]}
    assert changed == set(defaults)


@pytest.mark.parametrize("name", cases.POLICIES)
def test_a_policy_decides_as_it_did(name):
    released = recorded("decisions", name)
    assert_same_decisions(cases.decisions(cases.policy(name), released), released)


@pytest.mark.parametrize("name", cases.AGENTS)
def test_an_agent_loads_and_decides_as_it_did(name):
    released = recorded("decisions", name)
    assert_same_decisions(cases.decisions(cases.agent(name), released), released, network=True)


@pytest.mark.parametrize("name", cases.SEARCHES)
def test_a_static_search_finds_what_it_found(name):
    released = recorded("searches", name)
    assert_repeats(cases.searched(name), released, searched=released)


def test_rates_and_bounds_repeat():
    assert_repeats(cases.scene_arrays(cases.scene()), recorded("values", "scene"))
