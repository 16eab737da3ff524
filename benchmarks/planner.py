"""`lookahead` against the paper's schemes outside the named scenarios: `python -m benchmarks.planner`."""

import sys
from typing import Any

import numpy as np

import pass_gym
from benchmarks.learning import PAPERS
from pass_gym import Config, agents, baselines
from pass_gym._evaluation.result import Comparison

VARIATIONS = [
    {"user_distribution": "random"},
    {"user_distribution": "horizontal"},
    {"user_distribution": "vertical"},
    {"mobility": "random-waypoint"},
    {"waveguide_speed": 0.5},
    {"num_waveguides": 8},
    {"num_waveguides": 32},
    {"size_x": 160, "size_y": 20},
    {"location_error": 1},
    {"rician_factor_db": 10},
]
_CHOICES: dict[str, list[Any]] = {
    "num_waveguides": [2, 3, 4, 6, 8, 12],
    "antennas_per_waveguide": [1, 2, 4],
    "size_x": [20, 50, 100],
    "size_y": [20, 50, 100],
    "height": [3, 5, 10],
    "power_dbm": [0, 10, 30],
    "noise_dbm": [-90, -80],
    "block_duration": [2, 10, 30],
    "waveguide_speed": [0.3, 1, 2, 5],
    "user_distribution": ["hotspot", "random", "horizontal", "vertical"],
    "mobility": ["relocating", "relocating", "static", "random-waypoint", "gauss-markov"],
    "user_speed": [0.1, 0.5, 1.4],
    "dwell_time": [60, 300, 900],
    "objective": ["max-min", "sum-rate"],
    "users_per_slot": [None, None, 1, 2],
    "location_error": [0, 0, 0, 0.5],
}


def drawn(seed: int) -> dict[str, Any]:
    rng = np.random.default_rng(seed)
    settings = {name: values[rng.integers(len(values))] for name, values in _CHOICES.items()}
    settings["num_users"] = int(rng.integers(1, min(settings["num_waveguides"], 5) + 1))
    if rng.random() < 0.3:
        x, y, top = settings["size_x"], settings["size_y"], 0.7 * settings["height"]
        settings["obstacles"] = [(0.2 * x, at * y, 0.8 * x, at * y + 1, top) for at in (0.3, 0.65)]
    return settings


def report(settings: dict[str, Any], others: tuple[str, ...], **options: Any) -> None:
    """The smallest lead over any scheme, each from that scheme's starting layout."""
    config = Config(**settings)
    names = [*PAPERS, *["single-user"] * (config.num_users == 1)]
    policies = {name: baselines.make_policy(name, config) for name in [*names, "lookahead"]}
    policies["from dense"] = baselines.make_policy("lookahead", config)
    policies["from dense"].initial_layout = "dense"
    policies.update({name: agents.load(name, config) for name in others})
    played = pass_gym.compare(policies, config, references=False, workers=None, verbose=False, **options)

    def lead(name: str, rival: str) -> dict[str, Any]:
        return Comparison(config, played.steps, rival, played.rows).summary()[name]

    def text(entry: dict[str, Any]) -> str:
        return f"{entry['difference']:+.3f} ± {entry['difference_ci95']:.3f}"

    leads = {rival: lead("from dense" if rival == "dense-fpw" else "lookahead", rival) for rival in names}
    rival = min(leads, key=lambda name: leads[name]["difference"])
    agents_text = "".join(f"; {name} less lookahead {text(lead(name, 'lookahead'))}" for name in others)
    print(
        f"{settings}: {leads[rival]['reward']:.3f}, {text(leads[rival])} over {rival}{agents_text}",
        flush=True,
    )


if __name__ == "__main__":
    if "random" not in sys.argv[1:]:
        for variation in VARIATIONS:
            report(variation, ("ppo-paper", "ppo-cloned"), episodes=12)
    if "variations" not in sys.argv[1:]:
        for number in range(60, 80):  # the first 60 served in tuning
            report(drawn(number), (), episodes=6)
