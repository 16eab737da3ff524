"""The network that chooses a task's controls, once waveguides and antennas are placed.

It sees the block that the placement is expected to give. It does not see the task's rule. Stored weights
depend on every detail here.
"""

import functools
import math

import numpy as np
import torch
from torch import Tensor, nn

from pass_gym._base.arrays import Array
from pass_gym._benchmark.rooms import slot_bound
from pass_gym._envs.action import action_size
from pass_gym._envs.draws import RandomKeys, next_keys
from pass_gym._envs.observation import Scene, decode
from pass_gym._envs.simulate import expected_block
from pass_gym._envs.single import AUTO_ANTENNA_ID
from pass_gym._settings.config import Config, slot_count
from pass_gym._settings.entries import entries_of
from pass_gym.agents._networks.inputs import TRAITS, signature_of, state_inputs, state_width, traits
from pass_gym.agents._torch_state import acting
from pass_gym.baselines._policies.policy import Policy, State

_INPUTS = 12
_usual_rate = functools.lru_cache(maxsize=64)(slot_bound)


def _mates(config: Config) -> Array:
    """Return a (K, K) matrix with 1 for users who share a slot."""
    slots = np.arange(config.num_users) % slot_count(config)
    return (slots[:, None] == slots).astype(np.float32)


def _training_keys(config: Config, worlds: int) -> RandomKeys:
    """Draw random keys from torch's generator, which a run seeds and stores.

    Of an expected block only a path model draws.
    """
    if config.path_model is None:
        return RandomKeys(np.zeros(worlds, np.uint64), 0)
    return RandomKeys(torch.randint(2**62, (worlds,)).numpy().astype(np.uint64), 0)


def control_inputs(
    config: Config, seen: Scene, actions: Array, random_keys: RandomKeys | None = None
) -> Tensor:
    """Return the network's inputs, (W, K, inputs), for W whole actions of the plain env.

    A training gives no `random_keys`.
    """
    if random_keys is None:
        random_keys = _training_keys(config, len(actions))
    channel, rates, seconds = expected_block(config, seen, actions, random_keys)
    gram = (
        channel
        @ channel.conj().swapaxes(1, 2)
        * _mates(config)
        * 10 ** ((config.power_dbm - config.noise_dbm) / 10)
    )
    own = gram.diagonal(axis1=1, axis2=2).real
    loaded = gram + np.eye(config.num_users) * (1 + 1e-12 * own[..., None])
    # What each user's rate would be with all of P: alone, and with a beam that spares the others.
    alone = np.log2(1 + own)
    sparing = -np.log2(np.linalg.inv(loaded).diagonal(axis1=1, axis2=2).real)
    usual = _usual_rate(config) - 1.5
    share = seconds[:, None] / config.block_duration
    speeds = np.hypot(*np.moveaxis(seen.velocities, 2, 0)) / max(config.user_speed, 0.1)
    columns = [
        *((rate - usual) / 2 for rate in (alone, sparing, rates * slot_count(config))),
        (sparing - sparing.mean(axis=1, keepdims=True)) / 2,
        (sparing - sparing.min(axis=1, keepdims=True)) / 2,
        np.log1p(np.maximum(alone - sparing, 0)),
        4 * (1 - share),
        2 / np.maximum(share, 0.2) - 2,
        np.tanh(50 * (1 - share)),
        *np.moveaxis(2 * seen.users / (config.size_x, config.size_y) - 1, 2, 0),
        speeds,
    ]
    room = np.broadcast_to(list(traits(config).values()), (*rates.shape, TRAITS))
    parts = np.stack(np.broadcast_arrays(*columns), axis=-1), room, state_inputs(config, seen)
    return torch.from_numpy(np.concatenate(parts, axis=2, dtype=np.float32).clip(-8, 8))


class ControlNetwork(nn.Module):
    """One small network for every user, so that a user's controls go with that user."""

    def __init__(self, config: Config, width: int) -> None:
        super().__init__()
        entries = signature_of(config)["controls"]
        own, shared = (
            sum(math.prod(one["shape"]) for one in entries if one["per_user"] == kind)
            for kind in (True, False)
        )
        self._own = own
        inputs = _INPUTS + TRAITS + state_width(config)
        self.first = nn.Sequential(nn.Linear(inputs, width), nn.SiLU(), nn.Linear(width, width), nn.SiLU())
        self.second = nn.Sequential(nn.Linear(3 * width, width), nn.SiLU())
        self.head = nn.Linear(2 * width, own + shared)
        self.log_std = nn.Parameter(torch.full((own + shared,), -1.0))
        nn.init.normal_(self.head.weight, std=0.01)
        nn.init.zeros_(self.head.bias)

    def forward(self, config: Config, inputs: Tensor) -> tuple[Tensor, Tensor]:
        """The means, (W, size), and the logarithms of their noise, (size,), in the order of the action."""
        users = self.first(inputs)
        mates = torch.from_numpy(_mates(config))
        others = (mates / mates.sum(1, True)) @ users, users.amax(1, True).expand_as(users)
        outputs = self.head(torch.cat([users, self.second(torch.cat([users, *others], -1))], -1))
        means = []
        noise = []
        starts = {True: 0, False: self._own}
        for _, shape, per_user in entries_of(config).controls.places.values():
            at = slice(starts[per_user], starts[per_user] + math.prod(shape[per_user:]))
            starts[per_user] = at.stop
            means.append(outputs[..., at].flatten(1) if per_user else outputs[..., at].mean(1))
            noise.append(self.log_std[at].repeat(config.num_users if per_user else 1))
        return torch.cat(means, 1), torch.cat(noise)

    def completed(
        self,
        config: Config,
        seen: Scene,
        actions: Array,
        deterministic: bool = True,
        random_keys: RandomKeys | None = None,
    ) -> Array:
        """W whole actions of the plain env, with their controls."""
        with acting():
            means, noise = self(config, control_inputs(config, seen, actions, random_keys))
            controls = means if deterministic else means + noise.exp() * torch.randn_like(means)
        return np.c_[actions, controls.numpy().clip(-1, 1)]


class WithControls(nn.Module):
    """All networks of an agent whose task has controls."""

    def __init__(self, placing: nn.Module, controls: ControlNetwork) -> None:
        super().__init__()
        self.placing = placing
        self.controls = controls


class ControllingAgent(Policy):
    """Another policy places waveguides and antennas, and the network then chooses the controls."""

    _tracks_users = True

    def __init__(self, config: Config, placing: Policy, network: ControlNetwork) -> None:
        super().__init__(config)
        self._placing = placing
        self._network = network

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        config = self.config
        actions = self._placing.act(observations, memory, deterministic)
        if self.env_id == AUTO_ANTENNA_ID:  # the controls must suit the antennas that the env will place
            actions = self._envs_search().complete(
                observations, actions[:, : action_size(config, antennas=False)]
            )
        random_keys = next_keys(self, observations)
        return self._network.completed(
            config, decode(config, observations), actions, deterministic, random_keys
        )


def start_from(network: torch.nn.Module, weights: dict[str, torch.Tensor]) -> None:
    """Fill a network with weights from an agent that may not have met the task.

    New inputs get zero weights, so placements stay as they were. New controls start at random.
    """
    if isinstance(network, WithControls) and not any(name.startswith("controls.") for name in weights):
        network = network.placing
    for name, tensor in network.state_dict().items():
        known = tuple(map(slice, weights[name].shape))
        tensor.zero_()
        tensor[known] = weights[name]
