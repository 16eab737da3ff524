"""The cross-entropy method over the action of `AimedAntennas`. It uses only what pass-gym exports.

It draws candidates from a distribution, keeps the best few, fits the distribution to those, and repeats. A
candidate has a move budget and, for each waveguide, an anchor with an offset in x and y. The anchor is a
user, or the place where the waveguide's antennas are. The waveguide heads for that point, and its antennas
gather at that x.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import pass_gym

Array = NDArray[Any]
_BUDGETS = np.array([0, 0.01, 0.025, 0.05, 0.1, 0.17, 0.3, 0.5, 0.8])
_REDRAWS = 24  # of a path_model or a task, for each finalist


class Tuning(NamedTuple):
    """Chosen on drawn rooms."""

    rounds: int = 10
    candidates: int = 96
    elite_share: float = 0.06
    step: float = 0.7
    """How far a round takes the distribution toward its elite."""
    spread: float = 0.25
    """This is the spread of the first offsets, in heights."""
    nearness: float = 1.0
    """At first a user's chance as an anchor falls with this power of the square distance to the waveguide."""


def _aims(config: pass_gym.Config, scene: pass_gym.Scene) -> Array:
    """Where the users will be in the middle of the block."""
    if not config.continuous_walking:
        return scene.users
    return scene.users + scene.velocities * config.block_duration / 2


def _whole_actions(config: pass_gym.Config, scene: pass_gym.Scene, moves: Array, spots: Array) -> Array:
    """What `AimedAntennas` does: the antennas gather in phase at the user who is nearest to each spot."""
    actions = np.zeros((*spots.shape[:2], 1 + config.num_waveguides * (1 + config.antennas_per_waveguide)))
    actions[..., : moves.shape[2]] = moves
    waveguides = pass_gym.apply_action(config, scene.placement, actions)[0].waveguides
    users = _aims(config, scene)
    x, y = users[:, :, None, :, 0], users[:, :, None, :, 1]
    nearest = ((spots[..., None] - x) ** 2 + (waveguides[..., None] - y) ** 2).argmin(axis=3)
    antennas = pass_gym.focus(config, waveguides, spots, users[np.arange(len(x))[:, None, None], 0, nearest])
    actions[..., moves.shape[2] :] = antennas.reshape(*spots.shape[:2], -1) * (2 / config.size_x) - 1
    return actions


def _drawn(chances: Array, uniform: Array) -> Array:
    """Indices along the last axis."""
    return (chances.cumsum(axis=-1)[..., :-1] < uniform[..., None]).sum(axis=-1)


def best_actions(config: pass_gym.Config, observations: Array, tuning: Tuning, seed: int) -> Array:
    """Return the best actions for W observations.

    The axes below are the world, the candidate and the waveguide.
    """
    seen = pass_gym.read_observation(config, observations)
    rng = np.random.default_rng(seed)
    paths = seen.scatterers and pass_gym.Scatterers(
        seen.scatterers.offsets[:, None], seen.scatterers.gains[:, None]
    )
    here = pass_gym.Placement(seen.placement.waveguides[:, None], seen.placement.antennas[:, None])
    state = {name: values[:, None] for name, values in seen.state.items()}
    scene = pass_gym.Scene(
        seen.users[:, None], seen.velocities[:, None], seen.rest_times[:, None], here, paths, state
    )
    worlds, people, _ = seen.users.shape
    count = config.num_waveguides
    height = config.height
    w = np.arange(worlds)[:, None]
    n = np.arange(count)
    shape = tuning.candidates, count

    own = np.stack([seen.placement.antennas.mean(axis=2), seen.placement.waveguides], axis=2)[:, :, None]
    anchors = np.concatenate([_aims(config, scene).repeat(count, axis=1), own], axis=2)  # (W, N, K + 1, 2)
    chances = (1 + ((anchors[..., 1] - own[..., 1]) / height) ** 2) ** -tuning.nearness
    chances[..., people] = chances[..., :people].max(axis=2)
    chances /= chances.sum(axis=2, keepdims=True)
    budget_chances = np.full((worlds, len(_BUDGETS)), 1 / len(_BUDGETS))
    means = np.zeros(anchors.shape)
    variances = np.full(anchors.shape, (tuning.spread * height) ** 2)
    finalists = []
    earned = []
    for _ in range(tuning.rounds):
        budgets = _drawn(budget_chances[:, None], rng.random(tuning.candidates))
        chosen = _drawn(chances[:, None], rng.random(shape))
        at = w[..., None], n, chosen
        offsets = means[at] + np.sqrt(variances)[at] * rng.standard_normal((*shape, 2))
        goals = anchors[at] + offsets
        shares = _BUDGETS[budgets][..., None]
        reach = shares * config.block_duration * config.waveguide_speed
        moves = np.concatenate(
            [shares, ((goals[..., 1] - here.waveguides) / (reach + 1e-12)).clip(-1, 1)], axis=2
        )
        actions = _whole_actions(config, scene, moves, goals[..., 0].clip(0, config.size_x))
        rewards = pass_gym.simulate(config, scene, actions, rng).reward

        elite = (-rewards).argsort(axis=1)[:, : max(round(tuning.elite_share * tuning.candidates), 1)]
        finalists.append(actions[w, elite[:, :1]])
        earned.append(rewards[w, elite[:, :1]])
        taken = (chosen[w, elite][..., None] == np.arange(people + 1))[..., None]  # (W, E, N, K + 1, 1)
        deviations = offsets[w, elite][:, :, :, None] - means[:, None]
        step = tuning.step / (taken.sum(axis=1) + 1)  # an anchor that few have taken changes less
        shift = step * (taken * deviations).sum(axis=1)
        variances += step * (taken * (deviations**2 - variances[:, None])).sum(axis=1) - shift**2
        means += shift
        chances += tuning.step * (taken[..., 0].mean(axis=1) - chances)
        used = budgets[w, elite][..., None] == np.arange(len(_BUDGETS))
        budget_chances += tuning.step * (used.mean(axis=1) - budget_chances)

    actions = np.concatenate(finalists, axis=1)
    rewards = np.concatenate(earned, axis=1)
    has_draws = config.path_model is not None or config.task is not None
    if has_draws or (
        config.continuous_walking and config.mobility != "static"
    ):  # a round's may have been kind
        rewards = sum(pass_gym.simulate(config, scene, actions, rng).reward for _ in range(_REDRAWS))
    return actions[w[:, 0], rewards.argmax(axis=1)]
