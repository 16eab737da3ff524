"""Steps, searches, frames and rows per second."""

import time
from collections.abc import Callable

import gymnasium as gym
import numpy as np

import pass_gym
from benchmarks.timing import AUTO_ID, ENV_ID, Results, Work, seconds_per_unit, single_steps, vector_steps
from pass_gym import Config, Placement, baselines
from pass_gym.wrappers import AimedAntennas
from tests import twin_search

HALL_ID = "MovableWaveguidePASS-Hall-v0"
Search = Callable[[Config, np.ndarray], Placement]


def steps() -> Results:
    hall = pass_gym.SCENARIOS["hall"]
    rivals = {
        "single env": single_steps(ENV_ID, 50),
        "vector env, 256 envs": vector_steps(256, 402),
        "vector env, 256 envs, one thread": vector_steps(256, 402, num_threads=1),
        "vector env, 4,096 envs": vector_steps(4096, 201),
        "a single Hall": single_steps(HALL_ID, 25),
        "Hall, 256 envs": vector_steps(256, 402, env_id=HALL_ID),
        "hall, 256 envs": vector_steps(256, 402, hall),
        "hall with continuous_walking, 256 envs": vector_steps(256, 402, hall, continuous_walking=True),
        "Clutter, 256 envs": vector_steps(256, 402, env_id="MovableWaveguidePASS-Clutter-v0"),
        "a single Downloads": single_steps("MovableWaveguidePASS-Downloads-v0", 5),
        "AimedAntennas, paper, 256 envs": vector_steps(256, 201, wrapper=AimedAntennas),
        "AutoAntenna, hall, 256 envs": vector_steps(256, 50, hall, AUTO_ID),
        "AutoAntenna, paper, 256 envs": vector_steps(256, 12, None, AUTO_ID),
    }
    pendulum, *others = seconds_per_unit(single_steps("Pendulum-v1", 50), *rivals.values())
    yield "Pendulum-v1", f"{1 / pendulum:,.0f} steps/s"
    for name, seconds in zip(rivals, others, strict=True):
        yield name, f"{1 / seconds:,.0f} steps/s, {pendulum / seconds:.2f} × Pendulum-v1"


def _report(times: list[float], rates: list[float]) -> str:
    return (
        f"{1e3 * times[0]:.2f} against {1e3 * times[1]:.2f} ms, {times[1] / times[0]:.2f} × as fast; "
        f"{rates[0]:.3f} against {rates[1]:.3f} bit/s/Hz"
    )


def _race(config: Config, draws: int, first: Search, second: Search) -> str:
    users = np.random.default_rng(0).uniform(0, 100, (draws, config.num_users, 2))
    found: dict[Search, list[Placement]] = {}

    def work_of(search: Search) -> Work:
        def work() -> int:
            found[search] = [search(config, one) for one in users]
            return draws

        return work

    times = seconds_per_unit(work_of(first), work_of(second), rounds=5)
    rates = [
        np.mean([pass_gym.max_min_rate(config, *pair) for pair in zip(found[s], users, strict=True)])
        for s in found
    ]
    return _report(times, rates)


def searches() -> Results:
    yield (
        "Algorithm 1 against NumPy",
        _race(Config(num_users=1), 200, baselines.single_user_search, twin_search.single_user),
    )
    yield "Algorithm 2 against NumPy", _race(Config(), 60, baselines.two_scale_search, twin_search.two_scale)
    yield (
        "refined_search against Algorithm 2",
        _race(Config(), 300, baselines.refined_search, baselines.two_scale_search),
    )

    auto = gym.make(AUTO_ID)
    plain = gym.make(ENV_ID)
    policy = baselines.make_policy("sparse-fpw", Config())
    seen = []
    rest = np.zeros(17, np.float32)
    papers = []
    ours = []
    for seed in range(10):
        seen.append(plain.reset(seed=seed)[0])
        for _ in range(100):
            observation, reward, *_ = plain.step(policy.predict(seen[-1])[0])
            seen.append(observation)
            papers.append(reward)

    def step_auto() -> int:
        for seed in range(10):
            auto.reset(seed=seed)
            ours.extend(auto.step(rest)[1] for _ in range(100))
        return 1000

    times = seconds_per_unit(step_auto, lambda: len([policy.predict(one) for one in seen]))
    yield (
        "AutoAntenna step against a sparse-fpw decision",
        _report(times, [np.mean(ours), np.mean(papers)]),
    )


def decisions() -> Results:
    """For one observation: the median over the benchmark's rooms."""
    from pass_gym import agents

    names = "at-rest", "best-fixed", "chase", "lookahead", "mpc", "two-timescale", "delay-aware"
    times = []
    for room in pass_gym.BENCHMARK_ROOMS.values():
        policies = {name: baselines.make_policy(name, room) for name in names}
        policies |= {name: agents.load(name, room) for name in ("ppo-general", "ppo-aimed")}
        observation, _ = gym.make(ENV_ID, config=room).reset(seed=0)
        works = [_deciding(policy, observation) for policy in policies.values()]
        times.append(seconds_per_unit(*works, rounds=3))
    for name, seconds in zip(policies, np.median(times, axis=0), strict=True):
        yield f"a decision of {name}", f"{1e3 * seconds:.1f} ms"


def _deciding(policy: baselines.Policy, observation: np.ndarray) -> Work:
    """It keeps its memory, so that a policy which plans now and then has planned already."""
    _, memory = policy.predict(observation)

    def work() -> int:
        policy.predict(observation, memory, False)
        return 1

    return work


def extras() -> Results:
    for name, settings in (
        ("default", {}),
        ("corridor", {"size_x": 160, "size_y": 20}),
        ("N = 64", {"num_waveguides": 64}),
    ):
        (seconds,) = seconds_per_unit(
            single_steps(ENV_ID, 1, render_mode="rgb_array_list", **settings), rounds=1
        )
        yield f"rendering, {name}", f"{1 / seconds:.0f} frames/s"


def comparing() -> Results:
    from pass_gym import agents

    config = pass_gym.SCENARIOS["hall"]
    policies = {name: baselines.make_policy(name, config) for name in ("at-rest", "lookahead")}
    policies["ppo"] = agents.load("ppo", config)

    def seconds(name: str, batched: bool, episodes: int = 100) -> float:
        policies[name].batched = batched
        began = time.perf_counter()
        pass_gym.compare({name: policies[name]}, config, episodes=episodes, references=False, verbose=False)
        return time.perf_counter() - began

    times = {}
    for name in policies:
        seconds(name, True, episodes=2)  # to warm up
        times[name] = np.array([seconds(name, True), seconds(name, False)])
    for name, (batch, single) in {**times, "all three": sum(times.values())}.items():
        yield (
            f"compare on hall, batched against one by one: {name}",
            f"{batch:.1f} against {single:.1f} s, {single / batch:.2f} × as fast",
        )
