"""What `ppo-aimed` owes to its formulas, and where it is weak: `python -m benchmarks.aimed [score|weak]`."""

import dataclasses
import sys
import warnings
from typing import Any

import numpy as np
import torch

import pass_gym
from benchmarks.tuning import TEST_SEED
from pass_gym import Config, agents, baselines
from pass_gym._results.comparison import mean_and_interval
from pass_gym.agents._networks.aim_inputs import SHARED, SPLIT, TIGHT, AimView


class AimingHeuristic(torch.nn.Module):
    """Stands in for the aiming network. It takes no offset, and the shifted form of one pattern.

    Each waveguide starts with the user whom it reaches best. Then each in turn, twice over, takes the user
    that makes Σₖ 1 / gₖ least, where gₖ is the power that user k gets from all waveguides.
    """

    def __init__(self, tight: bool) -> None:
        super().__init__()
        self.tight = tight

    def likeliest(self, seen: AimView) -> torch.Tensor:
        worlds, count, people, _ = seen.spill.shape
        spill = seen.spill
        w = np.arange(worlds)
        users = spill.diagonal(axis1=2, axis2=3).argmax(axis=2)
        for n in [*range(count)] * 2:
            others = np.delete(spill[w[:, None], np.arange(count), users], n, axis=1).sum(axis=1)
            users[:, n] = (1 / (others[:, None] + spill[:, n] + 1e-12)).sum(axis=2).argmin(axis=1)
        pattern = np.full_like(users, 2 * (TIGHT if self.tight else SPLIT if people > count else SHARED) + 1)
        return torch.from_numpy(np.stack([users, pattern, 0 * users], axis=2)[:, None]).float()


class Resting(torch.nn.Module):
    """Stands in for the network that moves the waveguides."""

    def forward(self, table: torch.Tensor, deterministic: bool) -> Any:
        self.choices = torch.zeros(len(table), 2 * table.shape[1] - 1)
        return self


def with_rules(config: Config) -> dict[str, Any]:
    names = "ppo-aimed", "tight-heuristic", "wide-heuristic", "formulas-alone"
    policies: dict[str, Any] = {name: agents.load("ppo-aimed", config) for name in names}
    for name in names[1:]:
        policies[name]._network.aimer = AimingHeuristic(tight=name != "wide-heuristic")
    policies["formulas-alone"]._network.mover = Resting()
    return policies


def score() -> None:
    pass_gym.benchmark(with_rules, out="results/aimed-benchmark", workers=None)
    for name in "hall", "warehouse", "crowd", "paper":
        config = pass_gym.SCENARIOS[name]
        print(name)
        pass_gym.compare(with_rules(config), config, episodes=40, seed=TEST_SEED, references=False)


def _sizes(waveguides: int, users: int, together: int) -> dict[str, Any]:
    return {"num_waveguides": waveguides, "num_users": users, "users_per_slot": together}


_COUNTS = (4, 8, 1), (4, 8, 2), (4, 8, 4), (8, 4, 4), (8, 8, 8)
KINDS = {
    **{"{} waveguides, {} users, {} at once".format(*one): _sizes(*one) for one in _COUNTS},
    "mrt": {**_sizes(8, 4, 4), "precoder": "mrt"},
    "a pitch of 0.1 m": {**_sizes(8, 4, 4), "antenna_pitch": 0.1},
    "antenna motors of 0.05 m/s": {**_sizes(8, 4, 4), "antenna_speed": 0.05},
    "a Rician factor of 0 dB": {**_sizes(8, 4, 4), "rician_factor_db": 0},
    "a loss of 0.5 dB/m": {**_sizes(8, 4, 4), "attenuation_db_per_m": 0.5},
}


def weak() -> None:
    """With fixed waveguides, so that only the antennas differ. The tight bound has no interference."""
    for kind, settings in KINDS.items():
        shares = []
        for seed in range(100, 112):
            room = dataclasses.replace(pass_gym.draw_room(seed, **settings), waveguide_speed=0)
            policies = {
                "agent": agents.load("ppo-aimed", room),
                "search": baselines.make_policy("at-rest", room),
            }
            rows = pass_gym.compare(
                policies, room, episodes=4, steps=25, seed=TEST_SEED, references=False, verbose=False
            ).rows
            ours, theirs = np.reshape([(row["reward"], row["tight_bound"]) for row in rows], (2, -1, 2)).mean(
                1
            )
            shares.append(100 * ours / theirs)
        earned, bound = ("{:.0f} ± {:.0f}%".format(*mean_and_interval(one)) for one in np.transpose(shares))
        print(f"{kind}: {earned} of at-rest's reward, and {bound} of its tight bound", flush=True)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The agent")
    for part in sys.argv[1:] or ("score", "weak"):
        {"score": score, "weak": weak}[part]()
