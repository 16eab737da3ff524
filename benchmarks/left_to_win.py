"""How far each scenario's policies are below `hindsight`: `python -m benchmarks.left_to_win [SCENARIO ...]`.

The row of `clutter` comes from `benchmarks.clutter`.
"""

import sys

import numpy as np

import pass_gym
from benchmarks.tuning import TEST_SEED
from pass_gym._results.comparison import mean_and_interval

NAMES = "hall", "warehouse", "crowd", "paper", "real-time"
POLICIES = "best-fixed", "chase", "lookahead", "ppo", "hindsight"
EPISODES = 16


def report(scenario: str) -> None:
    options = {"episodes": EPISODES, "seed": TEST_SEED, "references": False, "verbose": False}
    result = pass_gym.compare({name: name for name in POLICIES}, pass_gym.SCENARIOS[scenario], **options)
    earned = dict(
        zip(POLICIES, np.reshape([row["reward"] for row in result.rows], (-1, EPISODES)), strict=True)
    )
    print(scenario, ", ".join(f"{name} {rewards.mean():.3f}" for name, rewards in earned.items()))
    for name in "lookahead", "ppo":
        leads = 100 * (earned["hindsight"] - earned[name]) / earned[name].mean()
        lead, error = mean_and_interval(leads)
        print(
            f"  hindsight is {lead:.2f} ± {error:.2f}% above {name}, and at least {leads.min():.2f}%",
            flush=True,
        )


if __name__ == "__main__":
    for one in sys.argv[1:] or NAMES:
        report(one)
