"""Which rankings survive other assumptions: `python -m benchmarks.assumptions [SCENARIO ...]`.

With `spans` among the arguments, it checks the span that `lookahead` takes under errors against fixed ones.
"""

import runpy
import sys
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import pass_gym
from benchmarks.tuning import TEST_SEED
from pass_gym import Config
from pass_gym.tasks import Outcome, Task, link

Band = runpy.run_path(str(Path(__file__).parents[1] / "examples/wide_band.py"))["Band"]
ROOMS = "hall", "warehouse", "paper"
OURS = "best-fixed", "chase", "lookahead", "ppo-general"
PAPERS = "delay-aware", "two-timescale", "two-timescale:period=5", "sparse-fpw"
HARDWARE = {
    "antennas off by 1 mm": {"antenna_error": 1e-3},
    "index off by 0.3%": {"index_error": 0.003},
    "index off by 1%": {"index_error": 0.01},
}
ALL_ERRORS = {"antenna_error": 5e-4, "index_error": 0.003, "position_delay": 1, "location_error": 0.3}
SPANS = 0.03, 0.1, 0.2, 0.5, 100
OPTIONS = {"episodes": 10, "seed": TEST_SEED, "references": False, "verbose": False, "against": "lookahead"}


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


@dataclass(frozen=True)
class StaleChannel(Task):
    """Each user moves so many metres, in any direction, between the channel's measurement and its use."""

    metres: float = 1e-3

    def step(self, config, block, controls, state, draws):
        beams = link.beams(config, block.channel)
        powers = link.powers(config, block.channel, beams)
        angles = 2 * np.pi * draws.uniform(config.num_users)
        moved = block.users + self.metres * np.stack([np.cos(angles), np.sin(angles)], axis=2)
        rates = link.downlink_rates(config, pass_gym.channel(config, block.placement, moved), beams, powers)
        return Outcome(rates.min(axis=1) * block.seconds / config.block_duration)


def variants(room: Config) -> dict[str, Config]:
    return {
        "as it is": room,
        **{name: replace(room, **errors) for name, errors in HARDWARE.items()},
        "positions 1 s old": replace(room, position_delay=1),
        "positions off by 1 m": replace(room, location_error=1),
        "all errors": replace(room, **ALL_ERRORS),
        "users walk on": replace(room, continuous_walking=True),
        "400 MHz": replace(room, path_model=Band(room)),
        "1 m/s²": replace(room, task=GentleMotors()),
        "link stays on": replace(room, task=LinkStaysOn()),
        "stale channel": replace(room, task=StaleChannel()),
    }


def _line(name: str, entry: dict[str, float]) -> str:
    return f"{name} {entry['reward']:.3f} ({entry['difference']:+.3f} ± {entry['difference_ci95']:.3f})"


def report(scenario: str, assumption: str, config: Config) -> None:
    """The paper's best is chosen on the same episodes, which favours it."""
    summary = pass_gym.compare({name: name for name in (*OURS, *PAPERS)}, config, **OPTIONS).summary()
    papers_best = max(PAPERS, key=lambda name: summary[name]["reward"])
    lines = [_line(name, summary[name]) for name in (*OURS, papers_best)]
    print(f"{scenario}, {assumption}: {'; '.join(lines)}", flush=True)


def report_spans(scenario: str) -> None:
    words = ["lookahead", *(f"lookahead:span={span}" for span in SPANS)]
    for assumption, errors in HARDWARE.items():
        config = replace(pass_gym.SCENARIOS[scenario], **errors)
        summary = pass_gym.compare({word: word for word in words}, config, **OPTIONS).summary()
        print(f"{scenario}, {assumption}: {'; '.join(map(_line, summary, summary.values()))}", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The agent")
    for one in [name for name in sys.argv[1:] if name != "spans"] or ROOMS:
        if "spans" in sys.argv:
            report_spans(one)
        else:
            for name, variant in variants(pass_gym.SCENARIOS[one]).items():
                report(one, name, variant)
