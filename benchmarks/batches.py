"""What the physics' functions and the agents' decisions cost in a batch."""

import functools
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import pass_gym
from benchmarks.timing import ENV_ID, Results, Work, seconds_per_unit, vector_steps
from pass_gym import Config

WORLDS = 256


def _repeated(call: Callable[[], object], times: int) -> Work:
    return lambda: WORLDS * len([call() is None for _ in range(times)])


def run() -> Results:
    from pass_gym import agents

    config = Config()
    envs = gym.make_vec(ENV_ID, WORLDS)
    observations = envs.reset(seed=0)[0]
    seen = pass_gym.read_observation(config, observations)
    placement = envs.unwrapped.placement
    users = seen.users
    actions = np.full(envs.action_space.shape, 0.1)
    calls = {
        "apply_action": functools.partial(pass_gym.apply_action, config, placement, actions),
        **{
            name: functools.partial(getattr(pass_gym, name), config, placement, users)
            for name in ("channel", "user_rates", "max_min_rate")
        },
    }
    step, *times = seconds_per_unit(
        vector_steps(WORLDS, 100), *(_repeated(call, 100) for call in calls.values())
    )
    for name, seconds in zip(calls, times, strict=True):
        yield (
            f"{name}, for each of 256 worlds",
            f"{1e6 * seconds:.2f} µs, {seconds / step:.2f} × a batched step",
        )

    general, aimed = (agents.load(name, config) for name in ("ppo-general", "ppo-aimed"))
    for _ in range(10):
        observations = envs.step(aimed.predict(observations)[0])[0]
    slow, fast = seconds_per_unit(
        *(_repeated(functools.partial(one.predict, observations), 1) for one in (general, aimed))
    )
    yield (
        "ppo-aimed against ppo-general, in a batch",
        f"{1e6 * fast:.0f} against {1e6 * slow:.0f} µs a decision, {slow / fast:.1f} × as fast",
    )
