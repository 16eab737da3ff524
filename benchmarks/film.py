"""The docs' films: `python -m benchmarks.film` writes three GIFs to results/.

The first is like `hall`, with a waveguide for each of three users. Short blocks keep it smooth.
"""

import dataclasses

import pass_gym
from pass_gym import agents, baselines

if __name__ == "__main__":
    room = dataclasses.replace(
        pass_gym.SCENARIOS["hall"],
        size_y=28,
        num_waveguides=3,
        num_users=3,
        block_duration=5,
        waveguide_speed=4,
    )
    policies = {
        "Fixed waveguides": baselines.make_policy("at-rest", room),
        "Learned agent": agents.load("ppo-general", room),
    }
    pass_gym.render(policies, room, out="results/episode.gif", seed=0, steps=80)

    room = pass_gym.SCENARIOS["downloads"]
    policies = {name: baselines.make_policy(name, room) for name in ("lookahead", "mpc")}
    pass_gym.render(policies, room, out="results/downloads.gif", seed=0, steps=80)

    policies = {name: name for name in ("best-fixed", "lookahead")}
    pass_gym.render(policies, pass_gym.SCENARIOS["real-time"], out="results/real-time.gif", seed=0, steps=80)
