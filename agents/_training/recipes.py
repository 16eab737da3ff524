"""The two recipes: `scratch` learns to move the waveguides, and `aimed` to place the antennas too."""

import functools
import math
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from stable_baselines3.common.logger import Logger
from torch import Tensor

from pass_gym._base.arrays import Array
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._settings.config import Config
from pass_gym.agents._networks.aiming import (
    AimedAgent,
    AimedNetworks,
    AimNetwork,
    Arrival,
    actions_of,
    arrive,
    some_arrivals,
)
from pass_gym.agents._networks.controls import ControllingAgent, ControlNetwork, WithControls
from pass_gym.agents._networks.inputs import signature_of, state_width
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._training.hyperparameters import (
    AimedHyperparameters,
    Hyperparameters,
    learning_rate,
)
from pass_gym.agents._training.ppo import Rollout, update
from pass_gym.agents._training.rollouts import (
    ActionValues,
    BelievingEpisodes,
    Episodes,
    SharedParts,
    Situations,
    advantages_among,
    control_loss,
    for_tries,
    learn_by_tries,
)
from pass_gym.agents._training.soap import optimizer_for
from pass_gym.baselines import Policy

RECIPES = "scratch", "aimed"
VALIDATION_SEED = 1_000_000


class TrainingSetup(NamedTuple):
    """What a learner is given."""

    config: Config
    """The room, or one example if there are `rooms`."""
    rooms: Callable[[int], Config] | None
    hyperparameters: Hyperparameters
    steps: int
    done: int
    """The steps that lie behind."""
    seed: int

    @property
    def first_episode(self) -> int:
        """This is the env seed of the first episode. A resumed run meets new episodes."""
        return 2**32 * (self.seed + 1) + self.done


# The `scratch` recipe: our own PPO on `PairNetwork`, in one room or in many.

_ROOM_SEEDS = 2**21, 2**31  # above those of validation, and within what every generator takes


def parts_of(network: torch.nn.Module) -> tuple[Any, ControlNetwork | None]:
    """Return the network that places waveguides and antennas, and the one for a task's controls."""
    return (network.placing, network.controls) if isinstance(network, WithControls) else (network, None)


class PpoLearner:
    """Teaches the waveguides by PPO, and a task's controls by tries.

    Attributes:
        steps: The env steps so far.
        optimizers: They stand under their names in a checkpoint.
    """

    def __init__(self, setup: TrainingSetup, network: torch.nn.Module) -> None:
        self._setup = setup
        self.steps = setup.done
        self.network = network
        h = setup.hyperparameters
        self._placing, controls = parts_of(network)
        self._mover: PairNetwork = getattr(self._placing, "mover", self._placing)
        self.optimizers = {"optimizer": optimizer_for(self._mover.parameters(), h.soap_period)}
        if controls:
            self.optimizers["control_optimizer"] = optimizer_for(controls.parameters(), h.soap_period)
        self._rng = np.random.default_rng([setup.seed, setup.done])
        self._begun = 0
        self._shared = SharedParts(h, controls, deque(maxlen=h.aim_memory))
        self._action_values = ActionValues(self._mover, h.discount, self._rng)

    def _new_episodes(self) -> Episodes:
        setup = self._setup
        h = self._setup.hyperparameters
        room = setup.rooms(int(self._rng.integers(*_ROOM_SEEDS))) if setup.rooms else setup.config
        self._begun += h.envs
        return self._episodes(room, setup.first_episode + self._begun - h.envs)

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        believes = room.clutter and self._setup.hyperparameters.belief_changes
        return (BelievingEpisodes if believes else Episodes)(room, first_seed, self._shared)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        """Update the waveguides' network. Returns figures for the log."""
        h = self._setup.hyperparameters
        optimizer = self.optimizers["optimizer"]
        rate = learning_rate(h.learning_rate, remaining, rise=0.02)
        optimizer.param_groups[0]["lr"] = rate
        figures = update(self._mover, optimizer, rollouts, h, remaining)
        return {**figures, "learning_rate": rate}

    def _update_controls(self, network: ControlNetwork, remaining: float) -> float:
        """Returns their noise."""
        h = self._setup.hyperparameters
        optimizer = self.optimizers["control_optimizer"]
        optimizer.param_groups[0]["lr"] = learning_rate(h.control_learning_rate, remaining, rise=0.002)
        loss_of = functools.partial(control_loss, network, self._action_values, h)
        least_std = h.least_control_std * 50 ** (remaining - 1)
        for _ in range(h.control_updates):
            noise = learn_by_tries(optimizer, loss_of, self._shared.memory, h, self._rng)
            network.log_std.data.clamp_(math.log(least_std), 0)
        return noise

    def learn(self, logger: Logger, between_rollouts: Callable[[], None]) -> None:
        total = self._setup.steps
        h = self._setup.hyperparameters
        playing = [self._new_episodes() for _ in range(h.rooms)]
        for place, episodes in enumerate(playing):  # the first end early, so that the rooms change in turn
            episodes.length = h.episode * (h.rooms - place) // h.rooms
        while self.steps < total:
            between_rollouts()

            # Play some steps in every room.
            rollouts = [episodes.play(self._mover) for episodes in playing]
            self.steps += h.rooms * h.envs * h.rollout

            # Learn from them.
            remaining = max(1 - self.steps / total, 0.0)
            figures = self._update(rollouts, remaining)
            if self._shared.controls:
                figures["control_std"] = self._update_controls(self._shared.controls, remaining)
            for name, figure in figures.items():
                logger.record(f"train/{name}", figure)

            # Replace the episodes that have ended.
            for place, episodes in enumerate(playing):
                if episodes.steps >= episodes.length:
                    episode_return = episodes.earned * EPISODE_STEPS / episodes.steps
                    logger.record_mean("rollout/ep_rew_mean", episode_return)
                    playing[place] = self._new_episodes()
            logger.dump(self.steps)


# The `aimed` recipe: waveguides and antennas on the plain env. No search runs in it.
#
# The waveguides learn as in `scratch`, while the antennas follow the aiming network's likeliest choices.
# After each rollout, the aiming network learns from some of the situations that were met.


def aim_loss(
    network: AimNetwork,
    controls: ControlNetwork | None,
    action_values: ActionValues,
    bonus: float,
    tries: int,
    situations: Situations,
) -> tuple[Tensor, Tensor]:
    """The loss, and the entropy for the log. Each try gets the controls that the agent would give it."""
    config, arrival = situations.config, situations.arrival
    aims, log_likelihoods, entropy = network.draw(arrival.view, tries)
    actions = actions_of(config, arrival, aims.numpy())
    if controls:
        whole = controls.completed(config, for_tries(situations.seen, tries), np.concatenate(actions))
        actions = whole.reshape(len(actions), tries, -1)
    advantages = advantages_among(action_values.worth(situations, actions), situations.spread)
    gain = (advantages * log_likelihoods).mean()
    return -gain / math.sqrt(aims.shape[2]) - bonus * entropy, entropy.detach()


class _AimedEpisodes(Episodes):
    aimed = True

    def __init__(self, config: Config, first_seed: int, shared: SharedParts, aimer: AimNetwork) -> None:
        super().__init__(config, first_seed, shared)
        self._aimer = aimer

    def _placed(self, table: Array, choices: Array) -> Array:
        self._arrival = arrive(self.config, self._seen, table, choices)
        with torch.inference_mode():
            aims = self._aimer.likeliest(self._arrival.view)
        return actions_of(self.config, self._arrival, aims.numpy())[:, 0]

    def _arrival_of(self, rows: Array) -> Arrival:
        return some_arrivals(self._arrival, rows)


class _AimedLearner(PpoLearner):
    def __init__(self, setup: TrainingSetup, network: torch.nn.Module, h: AimedHyperparameters) -> None:
        super().__init__(setup, network)
        self._h = h
        self._aimer: AimNetwork = self._placing.aimer
        self.optimizers["aim_optimizer"] = optimizer_for(self._aimer.parameters(), h.soap_period)

    def _episodes(self, room: Config, first_seed: int) -> Episodes:
        return _AimedEpisodes(room, first_seed, self._shared, self._aimer)

    def _update(self, rollouts: list[Rollout], remaining: float) -> dict[str, float]:
        h = self._h
        optimizer = self.optimizers["aim_optimizer"]
        _, controls, memory = self._shared
        optimizer.param_groups[0]["lr"] = learning_rate(h.aim_learning_rate, remaining, rise=0.002)
        loss_of = functools.partial(
            aim_loss, self._aimer, controls, self._action_values, remaining * h.aim_entropy, h.tries
        )
        entropy = 0.0
        for _ in range(h.aim_updates):
            entropy += learn_by_tries(optimizer, loss_of, memory, h, self._rng) / h.aim_updates
            self._aimer.log_std.data.clamp_(min=math.log(h.least_aim_std))
        return {**super()._update(rollouts, remaining), "aim_entropy": entropy}


def blank_network(config: Config, h: Hyperparameters) -> torch.nn.Module:
    """Make all networks of an agent, with random weights. The class of `h` tells the recipe."""
    state = state_width(config)
    placing: torch.nn.Module
    if isinstance(h, AimedHyperparameters):
        placing = AimedNetworks(h.width, h.rounds, h.aim_width, h.aim_rounds, state)
    else:
        placing = PairNetwork(h.width, h.rounds, _state=state, _believes=h.belief_changes > 0)
    if signature_of(config).get("controls"):
        return WithControls(placing, ControlNetwork(config, h.control_width))
    return placing


def learner_for(setup: TrainingSetup) -> PpoLearner:
    h = setup.hyperparameters
    network = blank_network(setup.config, h)
    if isinstance(h, AimedHyperparameters):
        return _AimedLearner(setup, network, h)
    return PpoLearner(setup, network)


def agent_for(config: Config, network: torch.nn.Module, search_effort: int | None = None) -> Policy:
    """Make the policy that acts with a network of either recipe."""
    placing, controls = parts_of(network)
    policy: Policy
    if isinstance(placing, AimedNetworks):
        policy = AimedAgent(config, placing)
    else:
        policy = placing.policy(config, search_effort)
    return ControllingAgent(config, policy, controls) if controls else policy
