"""The physics in plain NumPy, straight from the paper. It shares no code with the package."""

import numpy as np


def crossings(boxes, start, end):
    """How many boxes each segment between points (..., 3) passes through: those that no axis separates."""
    start, end = np.broadcast_arrays(start, end)
    half, count = (end - start) / 2, np.zeros(start.shape[:-1], int)
    for x0, y0, x1, y1, top in boxes:
        radii = np.array([x1 - x0, y1 - y0, top]) / 2 - 1e-9
        apart = (start + end) / 2 - np.array([x0 + x1, y0 + y1, top]) / 2
        separated = (np.abs(apart) > radii + np.abs(half)).any(axis=-1)
        for edge in np.eye(3):
            axis = np.cross(half, edge)
            separated |= np.abs((apart * axis).sum(axis=-1)) > np.abs(axis) @ radii
        count += ~separated
    return count


def free_space(config, points, users, scatterers=None):
    """Gains from antennas at `points` (..., 2) to each user: (..., K)."""
    antennas = np.concatenate([points, np.full((*points.shape[:-1], 1), config.height)], axis=-1)
    users = np.column_stack([users, np.zeros(len(users))])

    def wave(length):
        return config.wavelength / (4 * np.pi) * np.exp(-2j * np.pi * length / config.wavelength) / length

    def left(start, end):
        return 10 ** (-config.obstacle_loss_db * crossings(config.obstacles, start, end) / 20)

    antennas = antennas[..., None, :]
    direct = wave(np.linalg.norm(antennas - users, axis=-1)) * left(antennas, users)
    if scatterers is None:
        return direct
    antennas, bounces = antennas[..., None, :], users[:, None] + scatterers.offsets
    lengths = np.linalg.norm(antennas - bounces, axis=-1) + np.linalg.norm(scatterers.offsets, axis=-1)
    paths = scatterers.gains * wave(lengths) * left(antennas, bounces) * left(bounces, users[:, None])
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
    if config.antenna_pitch is not None:
        steps = np.round(x / config.antenna_pitch)
        spaced &= np.abs(x - steps * config.antenna_pitch).max() <= slack and (np.diff(steps) >= 1).all()
    return inside and spaced


def in_a_box(config, users):
    """For points (..., 2)."""
    inside = np.zeros(users.shape[:-1], bool)
    for x0, y0, x1, y1, _ in config.obstacles:
        inside |= ((users > (x0, y0)) & (users < (x1, y1))).all(axis=-1)
    return inside
