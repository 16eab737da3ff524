"""The table of the named scenarios: `python -m benchmarks.scenarios [SCENARIO ...]`.

It plays everything anew each time, and writes to results/scenarios/.
"""

import dataclasses
import sys

import pass_gym
from benchmarks.tuning import TEST_SEED, TUNING_SEED, papers_best
from pass_gym import SCENARIOS, agents, baselines

NAMES = "hall", "warehouse", "crowd", "paper"
EPISODES = 40
OURS = "at-rest", "best-fixed", "chase", "lookahead"


def report(scenario: str) -> None:
    config = SCENARIOS[scenario]
    scheme, period = papers_best({scenario: config})[scenario]

    def made(name: str) -> baselines.Policy:
        return baselines.make_policy(name, config, **{"period": period} if "timescale" in name else {})

    searching = {name: made(name) for name in baselines.POLICIES if name.endswith("+search")}
    options = {"references": False, "workers": None, "verbose": False}
    tried = pass_gym.compare(searching, config, episodes=6, seed=TUNING_SEED, **options).summary()
    rival = max(tried, key=lambda name: tried[name]["reward"])
    # The race can be close, so the paper gets the best of its two strongest schemes and the race's winner.
    papers = dict.fromkeys([scheme, "delay-aware", "two-timescale"])
    policies = {name: made(name) for name in (*papers, rival, *OURS)}
    policies |= {name: agents.load(name, config) for name in (f"ppo-{scenario}", "ppo-general", "ppo-aimed")}
    out = f"results/scenarios/{scenario}"
    played = pass_gym.compare(policies, config, episodes=EPISODES, seed=TEST_SEED, out=out, **options)
    print(f"\n{scenario}; the best period of two-timescale is {period}")
    for name in max(papers, key=lambda name: played.summary()[name]["reward"]), rival, *OURS:
        dataclasses.replace(played, against=name).print()


if __name__ == "__main__":
    for one in sys.argv[1:] or NAMES:
        report(one)
