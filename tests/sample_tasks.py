"""Tasks for the tests, with the same blocks worked out by hand."""

import dataclasses

import numpy as np

from pass_gym import SCENARIOS, read_observation
from pass_gym.tasks import Entry, Outcome, Task

WORTH = np.array([1.0, 3, 7, 2, 5, 4, 6, 8, 9])


@dataclasses.dataclass(frozen=True)
class Tanks(Task):
    """Every part of a task, and each differs from user to user. `rain` shows a draw of the last block."""

    price: float = 0.5
    rainy: bool = True
    unit = "litres"

    def state_entries(self, config):
        return {
            "blocks": Entry(0, 1, observed=False),
            "level": Entry(0, 100 * WORTH[: config.num_users], per_user=True),
            "rain": Entry(-8, 8, per_user=True, shape=(2,)),
            "toll": Entry(-2, 2),
        }

    def control_entries(self, config):
        return {"bias": Entry(-3, 3), "valve": Entry(0, 2, per_user=True)}

    def start(self, config, draws):
        return {"level": 50 * draws.uniform(config.num_users), "toll": np.ones(draws.worlds)}

    def rule(self, config, block, state, draws):
        return {"valve": state["level"] / 40 + block.rates / 20}

    def step(self, config, block, controls, state, draws):
        rain = draws.normal(config.num_users, 2) * self.rainy
        flow = controls["valve"] * WORTH[: config.num_users] * block.rates * block.seconds[:, None] / 10
        level = state["level"] / 2 + np.minimum(flow, 40) + np.abs(rain[..., 0])
        reward = flow.sum(axis=1) + controls["bias"] * state["toll"] - self.price * block.travel
        metrics = {
            "first flow": flow[:, 0],
            "age": state["blocks"],
            "speed": np.abs(block.velocities).sum(axis=(1, 2)),
        }
        return Outcome(
            reward, {"level": level, "rain": rain, "blocks": state["blocks"] + 1}, metrics, block.rates
        )


ROOM = dataclasses.replace(SCENARIOS["hall"], num_users=3, antennas_per_waveguide=2, task=Tanks())
CONTROLS, SEEN = 4, 10


def flows_by_hand(controls, rates, delay, duration=10):
    valves = np.clip(np.asarray(controls)[-len(rates) :], -1, 1) + 1
    return valves * WORTH[: len(rates)] * rates * (duration - delay) / 10


def reward_by_hand(action, block, info, delay_share=1.0, price=0.5):
    """For one world, whose toll is 1."""
    flows = flows_by_hand(action, block.rates, delay_share * block.delay)
    return flows.sum() + 3 * np.clip(action[-1 - len(flows)], -1, 1) - price * info["travel"]


def rule_by_hand(config, observation, rates):
    """As entries of an action."""
    return np.r_[
        0, np.clip(read_observation(config, observation).state["level"] / 40 + rates / 20 - 1, -1, 1)
    ]


def task_with(state=None, controls=None, **methods):
    """A task of functions, which get no `self` and no config."""
    members = {name: lambda self, config, *rest, call=call: call(*rest) for name, call in methods.items()}
    members.setdefault("step", lambda self, config, block, *_: Outcome(block.seconds))
    members.update(state_entries=lambda *_: state or {}, control_entries=lambda *_: controls or {})
    return type("Mine", (Task,), members)()
