"""What a task costs, in `hall`."""

import dataclasses

import gymnasium as gym
import numpy as np

import pass_gym
from benchmarks.timing import ENV_ID, Results, seconds_per_unit, single_steps, vector_steps
from pass_gym.tasks import Entry, Outcome, Task

HALL = pass_gym.SCENARIOS["hall"]


@dataclasses.dataclass(frozen=True)
class Freshness(Task):
    """As in docs/tasks.md."""

    needed: float = 30.0

    def state_entries(self, config):
        return {"age": Entry(0, 300, per_user=True)}

    def step(self, config, block, controls, state, draws):
        served = block.rates * block.seconds[:, None] >= self.needed
        age = np.where(served, 0, state["age"] + config.block_duration)
        return Outcome(-age.mean(axis=1), {"age": age}, {"oldest": age.max(axis=1)})


def run() -> Results:
    fresh = dataclasses.replace(HALL, task=Freshness())
    env = gym.make(ENV_ID, config=fresh)
    scene = pass_gym.read_observation(fresh, env.reset(seed=0)[0])
    actions = np.random.default_rng(0).uniform(-1, 1, (1000, *env.action_space.shape))
    rivals = {
        "no task, 256 envs": vector_steps(256, 201, HALL),
        "Freshness, 256 envs": vector_steps(256, 201, fresh),
        "Freshness, single env": single_steps(ENV_ID, 10, config=fresh),
        "Freshness, simulate on 1,000 actions": lambda: sum(
            len(pass_gym.simulate(fresh, scene, actions).reward) for _ in range(50)
        ),
    }
    pendulum, *others = seconds_per_unit(single_steps("Pendulum-v1", 25), *rivals.values())
    for name, seconds in zip(rivals, others, strict=True):
        yield name, f"{1 / seconds:,.0f} steps/s, {pendulum / seconds:.2f} × Pendulum-v1"
