"""Opens weights of format version 1, and plays the agents of the recipes `guided`, `plain` and `sac`."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.type_aliases import Schedule
from stable_baselines3.sac.policies import SACPolicy
from torch import Tensor, nn

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._base.files import Json
from pass_gym._envs.action import action_space
from pass_gym._envs.base import sizes
from pass_gym._envs.observation import Scene, observation_space
from pass_gym._migrations.modules import stand_in
from pass_gym._migrations.policies import bound_within, even_spread, unreadiness
from pass_gym._physics.placement import initial_waveguides
from pass_gym._search.antennas import SEARCH_EFFORT
from pass_gym._search.limits import waveguide_limits
from pass_gym._search.spots import plan
from pass_gym._settings.config import Config, Settings, describe, movable_mask
from pass_gym.agents._networks.pair import PairAgent, PairNetwork
from pass_gym.agents._networks.stock import StockAgent
from pass_gym.agents._torch_state import acting
from pass_gym.agents._weights import Tensors, TrainingRange, damaged, objective_in
from pass_gym.baselines import Policy, WaveguidePolicy
from pass_gym.baselines._policies.planning import calm_seconds, walking
from pass_gym.wrappers._relative import relative_space

_RENAMED = {"guide": "waveguide", "guides": "waveguides", "mix_guide": "mix_waveguide", "radius": "budget"}


def _widened(tensors: Tensors) -> Tensors:
    """Fit `scratch` weights, and Adam's moments, to today's network. Its newer inputs get zero weights."""
    with torch.device("meta"):
        shapes = {name: weights.shape for name, weights in PairNetwork(32, 1).named_parameters()}
    shapes |= {
        f"optimizer/{index}/{moment}": shape
        for index, shape in enumerate(shapes.values())
        for moment in ("exp_avg", "exp_avg_sq")
    }
    result = {}
    for name, tensor in tensors.items():
        layer, dot, rest = name.removeprefix("network.").partition(".")
        result[_RENAMED.get(layer, layer) + dot + rest] = tensor
    for name, tensor in result.items():
        if tensor.ndim == 2 == len(shapes.get(name, ())):
            result[name] = torch.nn.functional.pad(tensor, (0, max(shapes[name][1] - tensor.shape[1], 0)))
    return result


def _experience_of(stored: Settings) -> TrainingRange:
    """An agent of format version 1 was trained on its config alone."""
    settings = {name: value for name, value in stored.items() if not isinstance(value, dict)}
    if "rate_model" not in settings and "rate_model" in stored:  # it may serve all users at once
        settings["precoder"] = "mrt"
    experience = TrainingRange()
    experience.add(Config(**settings))
    if "mobility" not in settings:
        del experience.ranges["relocating users"], experience.ranges["dwell_time in blocks"]
    experience.objectives = [objective_in(stored)]
    return experience


def from_first_format(path: Path, about: Json, tensors: Tensors) -> tuple[Json, Tensors]:
    """Return the content of a weights file or a checkpoint of format version 1 in today's form."""
    try:
        about = {**about, "experience": dataclasses.asdict(_experience_of(about["config"]))}
    except (KeyError, ValueError, TypeError, AttributeError) as error:
        raise damaged(path, repr(error)) from None
    return about, _widened(tensors) if about.get("recipe") == "scratch" else tensors


class PairPolicy(nn.Module):
    """In a pickled agent of 0.2.0, this only holds the weights."""


def _with_pair_network(state: Json) -> Json:
    if not isinstance(state["_network"], PairPolicy):
        return state
    with torch.random.fork_rng(devices=[]):
        network = PairNetwork(32, 1)
    network.load_state_dict(_widened(state["_network"].state_dict()))
    return {**state, "_network": network}


ScratchAgent = stand_in(PairAgent, _with_pair_network)
PlainAgent = stand_in(StockAgent, lambda state: {"_relative": False, "_statistics": None, **state})


# The recipe `guided`. Its network sees one row of features for each waveguide, with lengths in units of B·V.

OWN, SHARED = 16, 19
"""A row holds this many features of its waveguide, then this many that all rows share."""
_BUDGETS = (0.1, 0.25, 0.5, 1.0)


def _reach(config: Config) -> float:
    return config.block_duration * (config.waveguide_speed or 1.0)


def _features(config: Config, seen: Scene) -> Array:
    full_reach = _reach(config)
    here = seen.placement.waveguides
    count = config.num_waveguides
    now = plan(config, seen.users, here)
    limits = waveguide_limits(config, here)
    ideal = plan(
        config, seen.users, np.clip(initial_waveguides(config), limits[..., 0], limits[..., 1]), limits
    )
    goals = np.take_along_axis(ideal.spots, ideal.spots[..., 1:].argsort(axis=1), axis=1)
    options = [
        *(bound_within(config, seen, share * full_reach) for share in _BUDGETS),
        (goals[..., 1], ideal.rates),
    ]

    walks = walking(seen)
    rested = np.minimum(seen.rest_times / config.dwell_time, 1.5)
    drift = np.clip(seen.velocities[..., 1] / max(config.user_speed, 0.1), -2, 2)
    traits = np.stack([walks, rested, drift, seen.users[..., 1]], axis=-1)

    def of_users_at(spots: Array, gains: Array) -> Array:
        """The users' traits, (4, W, N), weighted by how much each needs a waveguide at these spots."""
        x, y = (spots[:, :, None, axis] - seen.users[:, None, :, axis] for axis in (0, 1))
        weights = ((x * x + y * y + config.height**2) * gains[:, None]) ** -2.0
        return np.moveaxis(weights @ traits / weights.sum(axis=-1, keepdims=True), -1, 0)

    served = of_users_at(now.spots, now.gains)
    awaited = of_users_at(goals, ideal.gains)
    places = [*(waveguides for waveguides, _ in options), even_spread(config), served[3]]
    own = [
        *(np.clip((place - here) / full_reach, -2, 2) for place in places),
        *served[:3],
        *awaited[:3],
        2 * here / config.size_y - 1,
        2 * (np.arange(count) + 0.5) / count - 1,
        ~movable_mask(config),
    ]
    blocks = calm_seconds(config, seen) / config.block_duration
    shared: list[Any] = [
        walks.any(axis=1),
        np.log1p(blocks) - 3,
        np.sqrt((own[len(_BUDGETS)] ** 2).mean(axis=1)),
    ]
    shared.append(np.sqrt(unreadiness(config, here)) / 2)
    for waveguides, rates in options:
        gain = rates - now.rates
        delay = np.abs(waveguides - here).max(axis=1) / full_reach
        shared.append(np.clip(gain, -1, 3))
        shared.append(
            np.arcsinh(3 * (gain * (blocks + 10) / np.maximum(now.rates, 0.1) - delay))
        )  # the profit, in blocks
        shared.append(np.arcsinh(unreadiness(config, waveguides) - unreadiness(config, here)))
    features = np.empty((len(here), count, OWN + SHARED), np.float32)
    for index, values in enumerate([*own, *(value[:, None] for value in shared)]):
        features[..., index] = values
    return np.clip(features, -10, 10)


_WIDTH = 32
_HEAD = 64


class _Encoder(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.own = nn.Linear(OWN + SHARED, _WIDTH)
        self.all = nn.Sequential(
            nn.Linear(_WIDTH + SHARED, _HEAD), nn.SiLU(), nn.Linear(_HEAD, _HEAD), nn.SiLU()
        )

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        each = torch.relu(self.own(rows))
        return each, self.all(torch.cat([each.mean(1), rows[:, 0, OWN:]], 1))


class _ActorCritic(nn.Module):
    """It stands in for Stable-Baselines3's `MlpExtractor`. The critic's layers only hold their weights."""

    def __init__(self) -> None:
        super().__init__()
        self.actor = _Encoder()
        self.critic = _Encoder()
        self.mix = nn.Linear(_WIDTH, _WIDTH)
        self.context = nn.Linear(_HEAD, _WIDTH)
        self.move = nn.Linear(_WIDTH, 1)
        self.shortcut = nn.Linear(OWN + SHARED, 1)
        self.budget = nn.Linear(_HEAD, 1)
        self.value = nn.Linear(_HEAD, 1)

    def forward_actor(self, features: Tensor) -> Tensor:
        rows = features.unflatten(1, (-1, OWN + SHARED))
        each, whole = self.actor(rows)
        moves = self.move(torch.relu(self.mix(each) + self.context(whole)[:, None])) + self.shortcut(rows)
        return torch.cat([self.budget(whole), moves[..., 0]], 1)


class SharedPolicy(ActorCriticPolicy):
    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _ActorCritic()  # type: ignore[assignment]
        self.log_std = nn.Parameter(torch.zeros(2), requires_grad=False)  # of the budget, and of a move
        self.action_dist = DiagGaussianDistribution(math.prod(self.action_space.shape or ()))

    def _get_action_dist_from_latent(self, latent_pi: Tensor) -> Distribution:
        log_std = torch.cat([self.log_std[:1], self.log_std[1:].expand(latent_pi.shape[1] - 1)])
        return self.action_dist.proba_distribution(latent_pi, log_std)


_ClippedGaussian = DiagGaussianDistribution  # they differed only in training


class GuidedAgent(WaveguidePolicy):
    def __init__(self, config: Config, network: BasePolicy, search_effort: int | None) -> None:
        super().__init__(config, SEARCH_EFFORT if search_effort is None else search_effort)
        self._network = network

    def moves(self, scene: Scene, deterministic: bool) -> Array:
        """Output 0 is the move budget, and the others say where each waveguide would go if that allowed."""
        with acting():
            outputs, _ = self._network.predict(_features(self.config, scene), deterministic=deterministic)
        budget = np.clip(outputs[:, :1].astype(float), 0, 1)
        return np.clip(outputs[:, 1:], -budget, budget) * _reach(self.config)


# The recipes `plain` and `sac` had Stable-Baselines3's own networks, whose sizes depend on the room.


def _sizes_for_sac(settings: Settings) -> Settings:
    motorised = settings.get("antenna_speed") is not None
    return {
        **{name: settings.get(name) for name in ("num_waveguides", "num_users")},
        "motorised antennas per waveguide": settings.get("antennas_per_waveguide") if motorised else 0,
    }


def _sac_agent(config: Config, network: BasePolicy, search_effort: int | None) -> Policy:
    effort = SEARCH_EFFORT if search_effort is None else search_effort
    return StockAgent(config, network, effort, relative=True)


def retired_network(
    path: Path, about: Json, config: Config
) -> tuple[nn.Module, Callable[[Config, Any, int | None], Policy]]:
    """Return a blank network for the weights in that file, and the function that makes a policy of it."""
    moves = action_space(config, antennas=False)
    if about["recipe"] == "guided":
        rows = gym.spaces.Box(-10, 10, (config.num_waveguides, OWN + SHARED), np.float32)
        return SharedPolicy(rows, moves, lambda _: 0.0), GuidedAgent

    sizes_of = _sizes_for_sac if about["recipe"] == "sac" else sizes
    trained = sizes_of(about["config"])
    wanted = sizes_of(describe(config))
    wrong = [f"{key} = {trained[key]}, not {wanted[key]}" for key in wanted if trained[key] != wanted[key]]
    if wrong:
        raise InputError(
            f"The model {path} does not fit this config: it was trained with {'; '.join(wrong)}. "
            "Use the settings that it was trained with."
        )
    if about["recipe"] == "sac":
        return SACPolicy(relative_space(config), moves, lambda _: 0.0, net_arch=[128, 128]), _sac_agent
    return ActorCriticPolicy(observation_space(config), action_space(config), lambda _: 0.0), StockAgent
