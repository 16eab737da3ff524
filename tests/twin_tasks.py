"""The built-in tasks' rewards for one world, slowly and in plain NumPy."""

import itertools
import math

import numpy as np
import twin_link


def watts(dbm):
    return 10 ** (dbm / 10) / 1000


def slots_of(config):
    count = math.ceil(config.num_users / (config.users_per_slot or config.num_users))
    return [np.arange(config.num_users)[slot::count] for slot in range(count)]


def downlink(config, channel, power_db, weight_db=None):
    """The rates, and the mean power."""
    rates, total, slots = np.zeros(len(channel)), 0, slots_of(config)
    for members in slots:
        h = channel[members] * np.sqrt(watts(config.power_dbm) / watts(config.noise_dbm))
        shares = 10 ** (power_db[members] / 10)
        shares /= max(shares.sum(), 1)
        if weight_db is None:
            beams = twin_link._BEAMS[config.precoder](h)
        else:
            beams = twin_link._mmse_beams(h, 10 ** (weight_db[members] / 10))
        rates[members] = np.log2(1 + twin_link._sinrs(twin_link._gains(h, beams), shares)) / len(slots)
        total += shares.sum() * watts(config.power_dbm) / len(slots)
    return rates, total


def uplink(config, channel, powers):
    rates, slots = np.zeros(len(channel)), slots_of(config)
    for members in slots:
        for k in members:
            heard = sum(powers[j] * np.outer(channel[j], channel[j].conj()) for j in members if j != k)
            heard = heard + watts(config.noise_dbm) * np.eye(channel.shape[1])
            sinr = powers[k] * (channel[k].conj() @ np.linalg.solve(heard, channel[k])).real
            rates[k] = np.log2(1 + sinr) / len(slots)
    return rates


def least_power(config, channel, rate):
    """By the fixed point of the dual uplink."""
    slots, powers = len(slots_of(config)), np.full(len(channel), 1e-12)
    for _ in range(300):
        before, sinrs = powers, 2 ** (slots * uplink(config, channel, powers)) - 1
        powers = powers * (2 ** (slots * rate) - 1) / sinrs
        if np.allclose(before, powers, rtol=1e-9, atol=0) or powers.sum() > 1e6 * watts(config.power_dbm):
            break
    return powers.sum() / slots


def efficiency(config, task, rates, power, share, energy):
    """The reward."""
    spent = share * power / task.amplifier_efficiency + task.circuit_watts + energy / config.block_duration
    short = task.min_rate - share * rates.min()
    kept = (1 - short / task.min_rate) * 4 ** (-len(slots_of(config)) * short / share) if short > 0 else 1
    return kept * share * rates.sum() / spent


def carried(config, channel, backlog, seconds, group):
    h, sent = channel[list(group)], np.zeros(len(channel))
    costs = np.sum(np.abs(np.linalg.pinv(h)) ** 2, axis=0)
    rates = np.log2(1 + watts(config.power_dbm) / len(h) / watts(config.noise_dbm) / costs)
    sent[list(group)] = np.minimum(backlog[list(group)], seconds * rates)
    return sent


def every_schedule(config, channel, backlog, seconds):
    sizes = range(1, min(config.users_per_slot or len(channel), config.num_waveguides) + 1)
    groups = (group for size in sizes for group in itertools.combinations(range(len(channel)), size))
    return np.array([carried(config, channel, backlog, seconds, group) for group in groups])
