"""How time and memory grow with the scenario and the batch."""

import subprocess
import sys

from benchmarks.timing import ENV_ID, Results, seconds_per_unit, vector_steps
from pass_gym import Config

_LARGER = {
    "10 × N": Config(num_waveguides=160),
    "10 × L": Config(antennas_per_waveguide=40),
    "10 × K and N": Config(num_users=60, num_waveguides=160),
}
_MEMORY = f"""
import sys, gymnasium, psutil
count, steps = map(int, sys.argv[1:])
envs = gymnasium.make_vec("pass_gym:{ENV_ID}", count) if count > 1 else gymnasium.make("pass_gym:{ENV_ID}")
actions = envs.action_space.sample()
for step in range(steps + 1):
    if step % 200 == 0:
        envs.reset()
    envs.step(actions)
    if step in (steps // 10, steps):
        print(round(psutil.Process().memory_info().rss / 1e6, 1))
"""


def _arithmetic(config: Config) -> int:
    """N·L·K channel gains of about 50 operations each, and 4·N·K² for zero forcing."""
    return (
        config.num_waveguides * config.num_users * (50 * config.antennas_per_waveguide + 4 * config.num_users)
    )


def run() -> Results:
    works = [vector_steps(64, 40, config, num_threads=1) for config in (Config(), *_LARGER.values())]
    base, *larger, batch = seconds_per_unit(*works, vector_steps(640, 40, num_threads=1))
    for (name, config), seconds in zip(_LARGER.items(), larger, strict=True):
        work = _arithmetic(config) / _arithmetic(Config())
        yield (
            name,
            f"{seconds / base:.1f} × the time for {work:.1f} × the arithmetic",
        )
    yield "10 × the batch", f"{10 * batch / base:.1f} × the time"
    for count, steps in (4096, 500), (1, 1_000_000):
        early, late = subprocess.check_output(
            [sys.executable, "-c", _MEMORY, str(count), str(steps)], text=True
        ).split()
        yield (
            f"whole process, batch of {count:,}",
            f"{early} MB after {steps // 10:,} steps, {late} MB after {steps:,}",
        )
