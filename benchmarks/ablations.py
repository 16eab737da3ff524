"""Trains `scratch` on `warehouse` without each of its aids: `python -m benchmarks.ablations`."""

import dataclasses
from pathlib import Path
from unittest import mock

import pass_gym
from pass_gym import agents, baselines
from pass_gym.agents._recipes import RECIPES, Scratch

CONFIG, STEPS, SEEDS = pass_gym.SCENARIOS["warehouse"], 200_000, range(6)


def trained(aid: str | None, seed: int) -> baselines.Policy:
    folder = Path(f"runs/ablations/{aid or 'whole'}-{seed}")
    with mock.patch.dict(RECIPES, scratch=Scratch(**{aid: False} if aid else {})):
        agents.train(CONFIG, out=folder, steps=STEPS, seed=seed, resume=folder.exists(), verbose=False)
    return agents.load(folder, CONFIG)


if __name__ == "__main__":
    aids = [None, *(aid.name for aid in dataclasses.fields(Scratch))]
    policies = {f"no {aid}" if aid else "whole": [trained(aid, seed) for seed in SEEDS] for aid in aids}
    pass_gym.compare(
        policies, CONFIG, episodes=100, search_effort=1, references=False, out="results/ablations"
    )
