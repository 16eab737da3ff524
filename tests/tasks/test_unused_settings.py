"""Settings that a task has no use for, and results that outlive their task."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from sample_tasks import ROOM, task_with
from support import ENV_ID, started

import pass_gym
from pass_gym import baselines
from pass_gym.tasks import Downlink, LeastPower, Outcome, Task, Traffic, Uplink
from pass_gym.wrappers import AimedAntennas, RelativeObservation

SHORT = {"episodes": 2, "steps": 2, "verbose": False}
CROWDED = {"config": ROOM, "num_users": 6, "num_waveguides": 4}


def steady(config):
    size = gym.make(ENV_ID, config=config).action_space.shape
    return {"steady": lambda observation: np.full(size, 0.1)}


def test_the_uplink_takes_more_users_than_waveguides():
    env, seen = started(**CROWDED, task=Uplink(), objective="sum-rate")
    reward = env.step(baselines.make_policy("at-rest", env.unwrapped.config).predict(seen)[0])[1]
    rows = env.unwrapped.last_block.channel * np.sqrt(0.01 / 10 ** (ROOM.noise_dbm / 10 - 3))
    errors = np.linalg.inv(np.eye(6) + rows @ rows.conj().T).diagonal().real  # of MMSE combining
    assert reward == pytest.approx(-np.log2(errors).sum())


@pytest.mark.parametrize("task", [Uplink(), LeastPower(0.1), Traffic(), Downlink("beams")], ids=str)
def test_a_crowded_task_without_a_precoder_plays_as_under_rzf(task):
    steps = []
    for precoder in "zf", "rzf":
        env = RelativeObservation(AimedAntennas(gym.make(ENV_ID, **CROWDED, task=task, precoder=precoder)))
        env.reset(seed=0)
        steps.append(env.step(np.full(env.action_space.shape, 0.1))[1:])
    assert steps[0] == steps[1] and env.unwrapped.last_block.channel.any()


@pytest.mark.parametrize("task", [Downlink(), task_with()])
def test_a_task_that_may_use_zero_forcing_is_still_refused(task):
    with pytest.raises(ValueError, match=r"zero forcing needs .* uses_precoder = False"):
        gym.make(ENV_ID, **CROWDED, task=task)


@pytest.mark.filterwarnings("ignore:.* made no difference")
@pytest.mark.parametrize(("setting", "ignored"), [("power_dbm", True), ("task.user_power_dbm", False)])
def test_a_sweep_says_if_the_task_ignores_its_setting(setting, ignored):
    result = pass_gym.sweep(steady, setting, [0, 10], dataclasses.replace(ROOM, task=Uplink()), **SHORT)
    assert ("made no difference" in result.latex()) == ignored
    assert any(f"{setting} made no difference" in note for note in result._warnings()) == ignored


def test_a_sweep_names_the_flat_rows_if_another_policy_reads_the_setting():
    def policies(config):
        return {**steady(config), "reader": lambda observation: np.full(13, config.power_dbm / 100)}

    result = pass_gym.sweep(policies, "power_dbm", [0, 10], dataclasses.replace(ROOM, task=Uplink()), **SHORT)
    assert "made no difference to any episode of steady." in result.latex()


def test_a_result_keeps_the_task_as_it_was_played(tmp_path):
    @dataclasses.dataclass
    class Priced(Task):
        prices: list

        def step(self, config, block, controls, state, draws):
            return Outcome(self.prices[0] * block.seconds)

    config = dataclasses.replace(ROOM, task=Priced([1]))
    result = pass_gym.compare(steady(config), config, **SHORT)
    before = result.latex()
    config.task.prices[0], config.task.unit = 2, "euros"
    assert result.latex() == before and "prices=[1]" in before
    assert "euros" not in result.plot().axes[0].get_xlabel()
