"""What a task costs, in `hall`."""

import dataclasses

import gymnasium as gym
import numpy as np

import pass_gym
from benchmarks.timing import ENV_ID, Results, seconds_per_unit, single_steps, vector_steps
from pass_gym import baselines, tasks
from pass_gym.tasks import Entry, Outcome, Task

HALL = pass_gym.SCENARIOS["hall"]
BUILT_IN = [
    *(
        kind(control)
        for kind in (tasks.Downlink, tasks.EnergyEfficiency)
        for control in (None, "power", "beams")
    ),
    *(tasks.Uplink(), tasks.Uplink("power"), tasks.LeastPower(), tasks.Traffic(), tasks.Traffic("priority")),
]


@dataclasses.dataclass(frozen=True)
class Freshness(Task):
    """As in docs/tasks.md."""

    needed: float = 30.0

    def state_entries(self, config):
        return {"age": Entry(0, 300, per_user=True)}

    def step(self, config, block, controls, state, draws):
        served = block.rates * block.seconds[:, None] >= self.needed
        age = np.where(served, 0, np.minimum(state["age"] + config.block_duration, 300))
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
    for name in "downloads", "low-energy":
        rivals[f"{name}, 256 envs"] = vector_steps(256, 40, pass_gym.SCENARIOS[name])
    for task in BUILT_IN:
        name = f"{type(task).__name__}, control {getattr(task, 'control', None)}, 256 envs"
        rivals[name] = vector_steps(256, 20, dataclasses.replace(HALL, task=task))
    pendulum, *others = seconds_per_unit(single_steps("Pendulum-v1", 25), *rivals.values())
    for name, seconds in zip(rivals, others, strict=True):
        yield name, f"{1 / seconds:,.0f} steps/s, {pendulum / seconds:.2f} × Pendulum-v1"
    mpc = baselines.make_policy("mpc", HALL)
    seen = gym.make_vec(ENV_ID, 25, config=HALL).reset(seed=0)[0]
    times = seconds_per_unit(
        lambda: len([mpc.predict(one) for one in seen]), lambda: len(mpc.predict(seen)[0]), rounds=3
    )
    yield "a decision of mpc", f"{1e3 * times[0]:.1f} ms alone, and {1e3 * times[1]:.1f} ms in a batch of 25"
