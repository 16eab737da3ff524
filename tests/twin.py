"""The physics in plain NumPy, straight from the paper. It shares no code with the package."""

import numpy as np


def free_space(config, points, users, scatterers=None):
    """Gains from antennas at `points` (..., 2) to each user: (..., K)."""
    antennas = np.concatenate([points, np.full((*points.shape[:-1], 1), config.height)], axis=-1)
    users = np.column_stack([users, np.zeros(len(users))])

    def wave(length):
        return config.wavelength / (4 * np.pi) * np.exp(-2j * np.pi * length / config.wavelength) / length

    direct = wave(np.linalg.norm(antennas[..., None, :] - users, axis=-1))
    if scatterers is None:
        return direct
    first_legs = np.linalg.norm(antennas[..., None, None, :] - (users[:, None] + scatterers.offsets), axis=-1)
    paths = scatterers.gains * wave(first_legs + np.linalg.norm(scatterers.offsets, axis=-1))
    kappa = 10 ** (config.rician_factor_db / 10)
    scattered = paths.sum(axis=-1) / np.sqrt(config.num_scatterers)
    return np.sqrt(kappa / (kappa + 1)) * direct + np.sqrt(1 / (kappa + 1)) * scattered


def elements(config, placement, users, scatterers=None):
    """(N, L, K): from each feed, through each antenna, to each user."""
    x = placement.antennas
    points = np.stack([x, np.broadcast_to(placement.waveguides[:, None], x.shape)], axis=-1)
    guided = np.exp(-2j * np.pi * x * config.refractive_index / config.wavelength)
    guided *= 10 ** (-config.attenuation_db_per_m * x / 20) / np.sqrt(x.shape[1])
    return guided[..., None] * free_space(config, points, users, scatterers)


def power_over_noise(config):
    return 10 ** (config.power_dbm / 10) / 10 ** (config.noise_dbm / 10)


def zero_forcing_rate(config, channel):
    """Builds the beamformer, and takes the worst user's SINR."""
    beams = np.linalg.pinv(channel.T)
    received = np.abs(channel.T @ beams / np.linalg.norm(beams)) ** 2 * power_over_noise(config)
    wanted = received.diagonal()
    return np.log2(1 + wanted / (1 + received.sum(axis=1) - wanted)).min()


def rate(config, placement, users, scatterers=None):
    return zero_forcing_rate(config, elements(config, placement, users, scatterers).sum(axis=1))


def tight_bound(config, placement, users, scatterers=None):
    gains = (np.abs(elements(config, placement, users, scatterers)).sum(axis=1) ** 2).sum(axis=0)
    return np.log2(1 + power_over_noise(config) / (1 / gains).sum())


def is_feasible(config, placement, slack=1e-9):
    y, x = placement.waveguides, placement.antennas
    gap = config.wavelength / 2 if config.min_antenna_gap is None else config.min_antenna_gap
    inside = 0 <= y.min() <= y.max() <= config.size_y and 0 <= x.min() <= x.max() <= config.size_x
    spaced = (np.diff(y) >= config.min_waveguide_gap - slack).all() and (np.diff(x) >= gap - slack).all()
    return inside and spaced
