"""Fills the cache of compiled code before `make test`, so that its two processes do not both compile it all.

The paper's link in an empty room has kernels of its own, and all other links share theirs. So each of the two
gets a process. A kernel that is missing here is compiled by the first test that needs it.
"""

import multiprocessing
from dataclasses import replace

import gymnasium as gym

import pass_gym
from pass_gym import SCENARIOS, baselines, tasks


def play(config, names):
    for env_id in "MovableWaveguidePASS-v0", "MovableWaveguidePASS-AutoAntenna-v0":
        env = gym.make(env_id, config=config)
        env.reset(seed=0)
        env.step(env.action_space.sample())
    pass_gym.compare({name: name for name in names}, config, episodes=2, steps=2, verbose=False)


def on_the_papers_link():
    play(SCENARIOS["hall"], [name for name in baselines.POLICIES if name != "single-user"])
    play(replace(SCENARIOS["hall"], task=tasks.Downlink("beams")), ["at-rest"])
    env = gym.make("MovableWaveguidePASS-Hall-v0")
    env.reset(seed=0)
    env.step(env.action_space.sample())


def on_other_links():
    play(SCENARIOS["warehouse"], ["at-rest", "sparse-fpw"])
    play(replace(SCENARIOS["warehouse"], task=tasks.Traffic()), ["at-rest"])
    play(SCENARIOS["clutter"], ["mapping", "hindsight"])


if __name__ == "__main__":
    second = multiprocessing.Process(target=on_other_links)
    second.start()
    on_the_papers_link()
    second.join()
    raise SystemExit(second.exitcode)
