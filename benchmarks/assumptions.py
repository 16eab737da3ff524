"""Which rankings survive other assumptions: `python -m benchmarks.assumptions [SCENARIO ...]`."""

import runpy
import sys
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import pass_gym
from benchmarks.tuning import TEST_SEED
from pass_gym import Config
from pass_gym.tasks import Outcome, Task

Band = runpy.run_path(str(Path(__file__).parents[1] / "examples/wide_band.py"))["Band"]
OURS = "best-fixed", "chase", "lookahead", "ppo-general"
PAPERS = "delay-aware", "two-timescale", "two-timescale:period=5", "sparse-fpw"
EPISODES = 10


@dataclass(frozen=True)
class GentleMotors(Task):
    """Every move starts and ends at rest."""

    acceleration: float = 1.0

    def step(self, config, block, controls, state, draws):
        speed = config.waveguide_speed
        metres = block.delay * speed
        is_long = metres > speed**2 / self.acceleration
        at_full_speed = block.delay + speed / self.acceleration
        seconds = np.where(is_long, at_full_speed, 2 * np.sqrt(metres / self.acceleration))
        return Outcome(block.rates.min(axis=1) * np.maximum(1 - seconds / config.block_duration, 0))


class LinkStaysOn(Task):
    """All of the block carries the rate of the new placement, which favours moving."""

    def step(self, config, block, controls, state, draws):
        return Outcome(block.rates.min(axis=1))


def variants(room: Config) -> dict[str, Config]:
    return {
        "as it is": room,
        "users walk on": replace(room, continuous_walking=True),
        "400 MHz": replace(room, path_model=Band(room)),
        "1 m/s²": replace(room, task=GentleMotors()),
        "link stays on": replace(room, task=LinkStaysOn()),
    }


def report(scenario: str) -> None:
    """The paper's best is chosen on the same episodes, which favours it."""
    for assumption, config in variants(pass_gym.SCENARIOS[scenario]).items():
        policies = {name: name for name in (*OURS, *PAPERS)}
        options = {"episodes": EPISODES, "seed": TEST_SEED, "references": False, "verbose": False}
        result = pass_gym.compare(policies, config, against="lookahead", **options)
        summary = result.summary()
        papers_best = max(PAPERS, key=lambda name: summary[name]["reward"])
        print(f"{scenario}, {assumption}:")
        for name, entry in summary.items():
            if name == papers_best or name not in PAPERS:
                print(
                    f"  {name}: {entry['reward']:.3f} ± {entry['reward_ci95']:.3f}, and "
                    f"{entry['difference']:+.3f} ± {entry['difference_ci95']:.3f} to lookahead",
                    flush=True,
                )


if __name__ == "__main__":
    for one in sys.argv[1:] or ("hall", "warehouse", "paper"):
        report(one)
