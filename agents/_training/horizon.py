"""How far ahead a learner must look in a task with state.

A short horizon learns best, as it keeps the luck of later blocks out. But it rejects a choice that costs now
and pays slowly. So episodes are played twice, with another choice in one block. The horizon grows until it
prefers the choices that earn more over the whole episode.
"""

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._envs.action import action_size, control_count, move_entries, tuning_seconds
from pass_gym._envs.gathering import aimed_actions, aimed_at_nearest
from pass_gym._envs.luck import Luck
from pass_gym._envs.simulate import rule_controls
from pass_gym._envs.single import EPISODE_STEPS
from pass_gym._envs.vector import PassVectorEnv
from pass_gym._evaluation.generators import own_generators
from pass_gym._settings.config import Config
from pass_gym._settings.entries import entries_of
from pass_gym.agents._training.probes import FIRST_SEED

_LONGER_DISCOUNTS = 0.99, 0.997
_TRIALS = 32  # of each kind of choice
_MOST_CONTROLS = 15  # entries that are tried by themselves; further ones are tried together
_LATEST_TRIAL = 32  # blocks
_MOST_REGRET = 0.4  # as a share of what the trials could gain
_ROUNDING = 1e-9


def _kinds_of_choice(config: Config) -> Array:
    """(kinds, size): the entries of an action that each kind changes. The first kind is the antennas."""
    controls = entries_of(config).controls.places.values()
    first_control = action_size(config)
    kinds = np.zeros((1 + min(len(controls), _MOST_CONTROLS), first_control + control_count(config)), bool)
    kinds[0, action_size(config, antennas=False) : first_control] = True
    for index, place in enumerate(controls):
        kinds[1 + index % _MOST_CONTROLS, first_control:][place.columns] = True
    return kinds


def _rewards(config: Config, changed: Array, when: Array) -> Array:
    """(blocks, W). The waveguides rest, and the antennas and the task's rule serve the nearest users.

    But in the block `when`, each world's `changed` entries of the action are drawn at random.
    """
    worlds = len(when)
    envs = PassVectorEnv(worlds, config, max_episode_steps=-1)
    observations, _ = envs.reset(seed=FIRST_SEED)
    waveguides = envs.placement.waveguides
    resting = move_entries(config, np.zeros_like(waveguides), tuning_seconds(config))
    rng = np.random.default_rng(0)
    spots = rng.uniform(-1, 1, waveguides.shape)
    controls = rng.uniform(-1, 1, (worlds, control_count(config)))
    rewards = []
    for block in range(EPISODE_STEPS):
        actions = aimed_at_nearest(config, observations, resting, waveguides)
        if control_count(config):
            luck = Luck(np.arange(worlds, dtype=np.uint64), block)
            actions = np.c_[actions, rule_controls(config, observations, actions, luck)]
        if block < _LATEST_TRIAL:
            others = aimed_actions(config, observations, np.c_[resting, spots, controls])
            actions = np.where(changed & (when == block)[:, None], others, actions)
        observations, reward, *_ = envs.step(actions)
        rewards.append(reward)
    return np.array(rewards)


def trial_gains(config: Config) -> Array:
    """(blocks, kinds, trials): what another choice in one block changes in each block's reward."""
    kinds = _kinds_of_choice(config)
    changed = kinds.repeat(_TRIALS, axis=0)
    when = np.arange(len(changed)) % _LATEST_TRIAL
    usual = _rewards(config, np.zeros_like(changed), when)
    gains = _rewards(config, changed, when) - usual
    gains[np.abs(gains) < _ROUNDING * np.abs(usual)] = 0
    return gains.reshape(EPISODE_STEPS, len(kinds), _TRIALS)


def regrets(gains: Array, discount: float) -> Array:
    """For each kind of choice: the share of the trials' worth on which that discount takes the wrong side."""
    totals = gains.sum(axis=0)
    discounted = np.tensordot(discount ** np.arange(len(gains)), gains, 1)
    lost = np.abs(totals) * (totals * discounted < 0)
    return lost.sum(axis=1) / (np.abs(totals).sum(axis=1) + 1e-300)


def discount_for(config: Config, usual: float) -> float:
    """The usual one, unless the task has a payoff that is too slow for it."""
    if not entries_of(config).state.size or usual >= _LONGER_DISCOUNTS[-1]:
        return usual
    with own_generators(0):
        gains = trial_gains(config)
    discounts = [usual, *(longer for longer in _LONGER_DISCOUNTS if longer > usual)]
    return next((one for one in discounts if regrets(gains, one).max() <= _MOST_REGRET), discounts[-1])
