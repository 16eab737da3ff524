"""`RelativeObservation` and `FollowUsers` in plain NumPy, from the env's own observation."""

import numpy as np
import twin

import pass_gym
from pass_gym._settings.entries import entries_of


def order_of(config, observation):
    """The users, from the lowest y to the highest."""
    return pass_gym.read_observation(config, observation).users[:, 1].argsort(kind="stable")


def rearranged(entries, row, order):
    """A task's state or controls, with the users of each per-user entry in that order."""
    row = row.copy()
    for columns, _, per_user in entries.places.values():
        if per_user and columns.stop <= len(row):
            row[columns] = row[columns].reshape(len(order), -1)[order].ravel()
    return row


def path_gains(config, users, waveguides):
    """(N, K): the power gain from each waveguide's nearest point, over that from right above."""
    gains = np.empty((len(waveguides), len(users)))
    for k, user in enumerate(users):
        nearest = np.column_stack([np.full(len(waveguides), user[0]), waveguides])
        gains[:, k] = np.abs(twin.free_space(config, nearest, user[None])[:, 0]) ** 2
    return gains / (config.wavelength / (4 * np.pi * config.height)) ** 2


def relative(config, observation, sort=True):
    """As it was first released. Stored weights depend on every detail."""
    seen = pass_gym.read_observation(config, observation)
    order = order_of(config, observation) if sort else np.arange(config.num_users)
    users, waveguides = seen.users[order], seen.placement.waveguides
    offsets = users[:, 1] - waveguides[:, None]
    parts = [
        2 * users / (config.size_x, config.size_y) - 1,
        seen.velocities[order] / (2 * max(config.user_speed, 0.1)),
        2 * seen.rest_times[order] / (1.5 * config.dwell_time) - 1,
        2 * waveguides / config.size_y - 1,
        offsets / config.size_y,
        np.tanh(offsets / config.height),
        1 + 20 * np.log10(path_gains(config, users, waveguides) + 1e-30) / 40,
    ]
    if config.antenna_speed is not None:
        parts.append(2 * seen.placement.antennas / config.size_x - 1)
    state = entries_of(config).state
    if state.seen:
        parts.append(rearranged(state, observation[-state.seen :], order))
    return np.concatenate([part.ravel() for part in parts]).clip(-1, 1)


def owners(config, observation, entries):
    """The user of each waveguide, for entries of shares in the env's order of users."""
    shares = np.exp(2 * np.clip(entries, -1, 1))
    order = order_of(config, observation)
    ends = np.cumsum(shares[order]) / shares.sum()
    points = (np.arange(config.num_waveguides) + 0.5) / config.num_waveguides
    # A point on a border belongs to the part that starts there.
    return order[np.searchsorted(ends.round(10), points.round(10), side="right")]


def following(config, observation, action):
    """The plain id's action for one of `FollowUsers`, and the observed place of each waveguide's user."""
    seen = pass_gym.read_observation(config, observation)
    budget, entries, controls = np.split(np.clip(action, -1, 1), [1, 1 + config.num_users])
    targets = seen.users[owners(config, observation, entries)]
    reach = max(budget[0], 0) * config.block_duration * config.waveguide_speed
    ways = targets[:, 1] - seen.placement.waveguides
    moves = np.clip(ways, -reach, reach) / (reach or 1)
    unaimed = np.r_[budget, moves, np.zeros(seen.placement.antennas.size)]
    arrived, _ = pass_gym.apply_action(config, seen.placement, unaimed)
    antennas = pass_gym.focus(config, arrived.waveguides, targets[:, 0], targets)
    return np.r_[budget, moves, 2 * antennas.ravel() / config.size_x - 1, controls], targets
