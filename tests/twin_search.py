"""The paper's two algorithms in NumPy: line of sight, vectorised over candidates, with Sherman-Morrison.

The benchmarks time these too, so they do no needless work.
"""

import numpy as np

from pass_gym import Placement


def _gains(config, users, x, y):
    """(..., K) for antennas at x and y, which broadcast."""
    x, y = np.asarray(x)[..., None], np.asarray(y)[..., None]
    length = np.sqrt((x - users[:, 0]) ** 2 + ((y - users[:, 1]) ** 2 + config.height**2))
    return np.exp((-2j * np.pi / config.wavelength) * (length + config.refractive_index * x)) / length


def _rate(config, cost):
    snr = 10 ** ((config.power_dbm - config.noise_dbm) / 10) * (config.wavelength / (4 * np.pi)) ** 2
    return np.log2(1 + snr / config.antennas_per_waveguide / cost)


def _window(centre, width, size, ramp):
    return np.minimum(max(centre - width / 2, 0) + width * ramp, size)


def _pick(scores, grid, positions, own, gap):
    if gap:
        close = np.abs(grid - positions[:, None]) < gap * (1 - 1e-9)
        close[own] = False
        scores[close.any(axis=0)] = -1
    return scores.argmax()


def single_user(config, users):
    count, gap = config.num_waveguides, config.min_waveguide_gap
    y = (
        np.clip(users[0, 1] - (count - 1) * gap / 2, 0, config.size_y - (count - 1) * gap)
        + np.arange(count) * gap
    )
    x = np.full((count, config.antennas_per_waveguide), users[0, 0])
    grid = _window(users[0, 0], 10 * config.wavelength, config.size_x, np.linspace(0, 1, 1000))
    parts, before = _gains(config, users, x, y[:, None])[..., 0], -np.inf
    while True:
        for n in range(count):
            offered = _gains(config, users, grid, y[n])[:, 0]
            for a in range(x.shape[1]):
                q = _pick(
                    np.abs(offered + (parts[n].sum() - parts[n, a])), grid, x[n], a, config.wavelength / 2
                )
                x[n, a], parts[n, a] = grid[q], offered[q]
        now = _rate(config, 1 / (np.abs(parts.sum(axis=1)) ** 2).sum())
        if now - before < 1e-5:
            return Placement(y, np.sort(x))
        before = now


def _scorer(columns, n):
    inverse = np.linalg.inv(columns.T @ columns.conj() - np.outer(columns[n], columns[n].conj())).T

    def scores(candidates):
        solved = candidates @ inverse
        return (np.abs(solved) ** 2).sum(axis=1) / (1 + (candidates.conj() * solved).sum(axis=1).real)

    return scores


def two_scale(config, users):
    y = np.linspace(0, config.size_y, config.num_waveguides)
    x = np.random.default_rng(0).uniform(0, config.size_x, (len(y), config.antennas_per_waveguide))
    parts, ramp = _gains(config, users, x, y[:, None]), np.linspace(0, 1, 100)
    columns = parts.sum(axis=1)
    for fine in False, True:
        y_centres, x_centres, before = y.copy(), x.copy(), -np.inf
        while True:
            for n in range(len(y)):
                grid = _window(y_centres[n], 10, config.size_y, ramp) if fine else ramp * config.size_y
                offered = _gains(config, users, x[n], grid[:, None])
                q = _pick(
                    _scorer(columns, n)(offered.sum(axis=1)), grid, y, n, fine * config.min_waveguide_gap
                )
                y[n], parts[n], columns[n] = grid[q], offered[q], offered[q].sum(axis=0)
            for n in range(len(y)):
                scores = _scorer(columns, n)
                for a in range(x.shape[1]):
                    if fine:
                        grid = _window(x_centres[n, a], 10 * config.wavelength, config.size_x, ramp)
                    if fine or a == 0:
                        grid = grid if fine else ramp * config.size_x
                        offered = _gains(config, users, grid, y[n])
                    rest = columns[n] - parts[n, a]
                    q = _pick(scores(offered + rest), grid, x[n], a, fine * config.wavelength / 2)
                    x[n, a], parts[n, a], columns[n] = grid[q], offered[q], rest + offered[q]
            now = _rate(config, np.trace(np.linalg.inv(columns.T @ columns.conj())).real)
            if now - before < 1e-5:
                break
            before = now
    order = y.argsort()
    return Placement(y[order], np.sort(x[order]))
