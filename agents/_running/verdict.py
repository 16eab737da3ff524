"""Tells the user at the end of a training if a baseline does better."""

from pathlib import Path

from pass_gym._base.terminal import alert
from pass_gym._settings.config import Config
from pass_gym.agents._running import checkpoint as checkpoints


def say_if_below_baselines(run: Path, config: Config) -> None:
    checkpoint = checkpoints.read(run)
    if checkpoint is None:
        return
    earned = checkpoint.curve[-1]["reward"]
    levels = {point["policy"]: point["reward"] for point in checkpoint.curve if point["steps"] is None}
    better = [f"{name} ({reward:.4g})" for name, reward in levels.items() if reward > earned]
    if not better:
        return
    text = f"The agent in {run} ends at {earned:.4g} on validation episodes, below {', '.join(better)}."
    if config.task is not None:
        text += " It aims only at users. If the task needs a strong channel anywhere else, try mpc."
    alert(text)
