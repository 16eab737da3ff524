"""Opens the policies that earlier releases pickled, as far as that needs no torch."""

import dataclasses
from typing import NamedTuple

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.files import Json
from pass_gym._envs.observation import Scene, some_worlds
from pass_gym._evaluation.players import Player, with_wrappers
from pass_gym._migrations.modules import stand_in
from pass_gym._sb3.model import Model
from pass_gym._sb3.training import OF_READY_IDS, Training, Wrapping
from pass_gym._search.layouts import toward_each
from pass_gym._search.limits import waveguide_limits
from pass_gym._search.spots import plan
from pass_gym._settings.config import Config, describe
from pass_gym.baselines._policies import planning, simulating
from pass_gym.baselines._policies.planning import calm_seconds, walking
from pass_gym.baselines._policies.policy import Planner
from pass_gym.wrappers._ready import READY_IDS


def _without_free_start(state: Json) -> Json:
    """Up to 0.5.0, a planner could start in a layout of its own."""
    return {name: value for name, value in state.items() if name != "initial_layout"}


Lookahead = stand_in(planning.Lookahead, _without_free_start)
Mpc = stand_in(simulating.Mpc, _without_free_start)


# Up to 0.5.0, a model of Stable-Baselines3 and what `with_wrappers` returns had other classes.


class Setup(NamedTuple):
    env_id: str
    ours: frozenset[str]
    translating: tuple[str, ...]
    unknown: frozenset[str]
    config: Config | None


def _training(setup: Setup | None) -> Training:
    if setup is None:
        return Training()
    brought = OF_READY_IDS if setup.env_id in READY_IDS else ()
    names = (*brought, *sorted(setup.ours.difference(brought)), *reversed(setup.translating))
    return Training(Wrapping(setup.env_id, names), (describe(setup.config),) if setup.config else ())


def _as_model(state: Json) -> Json:
    training = _training(state["_trained_in"])
    model = Model(state["_network"], state["_statistics"], training, state["env_id"])
    return {**vars(model), "_weights_name": state.get("_weights_name"), "_origin": state.get("_origin")}


def _as_player(state: Json) -> Json:
    options = {"env_id": state["env_id"], "normalization": state["normalization"]}
    player = with_wrappers(state["policy"], *state["wrappers"], **options)
    if isinstance(player.policy, Model) and state.get("_trained_in"):
        model = dataclasses.replace(player.policy, training=_training(state["_trained_in"]))
        player = dataclasses.replace(player, policy=model)
    return vars(player)


SavedModel = stand_in(Model, _as_model)
Wrapped = stand_in(Player, _as_player)


# The `lookahead` of 0.1.0, which suits the paper's scenario only. A pickled one decides as it did, and the
# agents of the recipe `guided` see its ingredients.

_AFTERLIFE = 100.0  # seconds' worth of a move's gain that outlasts the next departure
_HEDGE = 20.0  # bit/Hz that a layout loses per squared height of distance from the even spread
_BUDGETS = np.array([0.03, 0.1, 0.2, 0.35, 0.5, 0.7, 1.0, 1.5])


def even_spread(config: Config) -> Array:
    """The layout that is readiest for users anywhere."""
    return (np.arange(config.num_waveguides) + 0.5) / config.num_waveguides * config.size_y


def unreadiness(config: Config, waveguides: Array) -> Array:
    """The mean squared distance from the even spread, in squared heights."""
    return (((waveguides - even_spread(config)) / config.height) ** 2).mean(axis=1)


def bound_within(config: Config, seen: Scene, reach: float) -> tuple[Array, Array]:
    """The waveguides (W, N) with the best phase-free estimate within `reach`, and that estimate."""
    found = plan(
        config,
        seen.users,
        seen.placement.waveguides,
        waveguide_limits(config, seen.placement.waveguides, reach),
    )
    return np.sort(found.spots[..., 1], axis=1), found.rates


def teacher_moves(config: Config, seen: Scene, horizon: float | None = None) -> Array:
    """Wait while anyone walks. Else the move, or none, that is worth the most bit/Hz over the horizon."""
    moves = np.zeros_like(seen.placement.waveguides)
    still = np.flatnonzero(~walking(seen).any(axis=1))
    if config.waveguide_speed == 0 or not len(still):
        return moves
    seen = some_worlds(seen, still)
    seconds = calm_seconds(config, seen) + _AFTERLIFE if horizon is None else horizon
    here = seen.placement.waveguides
    per_metre = config.energy_weight * config.motor_energy_per_m * config.block_duration

    def worth(waveguides: Array, rates: Array) -> Array:
        travel = np.abs(waveguides - here)
        carried = (seconds - travel.max(axis=1) / config.waveguide_speed) * rates
        return carried - per_metre * travel.sum(axis=1) - _HEDGE * unreadiness(config, waveguides)

    ideal, _ = bound_within(config, seen, np.inf)
    most = worth(here, plan(config, seen.users, here).rates)
    reaches = _BUDGETS * config.block_duration * config.waveguide_speed
    for reach, toward in zip(reaches, toward_each(ideal, here, reaches).swapaxes(0, 1), strict=True):
        on_the_way = toward, plan(config, seen.users, toward).rates
        for goal, rates in bound_within(config, seen, reach), on_the_way:
            value = worth(goal, rates)
            better = value > most
            moves[still[better]] = (goal - here)[better]
            most[better] = value[better]
    return moves


class Teacher(Planner):
    def moves(self, scene: Scene, deterministic: bool) -> Array:
        return teacher_moves(self.config, scene, self.horizon)
