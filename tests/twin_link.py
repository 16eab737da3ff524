"""The link in plain NumPy: explicit beams, and powers by bisection. It shares no code with the package."""

import math

import numpy as np
import twin


def channel(config, placement, users, scatterers=None):
    return twin.elements(config, placement, users, scatterers).sum(axis=1).T


def _largest(is_feasible, low, high):
    for _ in range(55):
        middle = (low + high) / 2
        low, high = (middle, high) if is_feasible(middle) else (low, middle)
    return low


def _gains(h, beams):
    """[i, j]: what user i receives of beam j. The noise and the total power are 1."""
    return np.abs(h @ (beams / np.linalg.norm(beams, axis=0))) ** 2


def _sinrs(gains, powers):
    wanted = np.diag(gains.diagonal())
    return wanted @ powers / (1 + (gains - wanted) @ powers)


def _balanced_powers(gains):
    wanted = np.diag(gains.diagonal())

    def needed(log_sinr):
        return np.linalg.solve(wanted / math.exp(log_sinr) - (gains - wanted), np.ones(len(gains)))

    powers = needed(_largest(lambda x: (p := needed(x)).min() > 0 and p.sum() <= 1, -80, 40))
    return powers / powers.sum()


def _water_filling(gains):
    floors = 1 / gains.diagonal()
    floors -= floors.min()
    return np.maximum(_largest(lambda level: np.maximum(level - floors, 0).sum() <= 1, 0, 1) - floors, 0)


def _mmse_beams(h, powers):
    """(I + Hᴴ Q H)⁻¹ Hᴴ but for the columns' lengths, by least squares, to keep its digits at any power."""
    stacked = np.vstack([np.sqrt(powers)[:, None] * h, np.eye(h.shape[1])])
    return np.linalg.pinv(stacked)[:, : len(h)]


def _optimal_beams(h):
    """Beams and powers in turn on the dual uplink, until its SINR no longer grows."""
    powers, sinr = np.full(len(h), 1 / len(h)), 0
    while True:
        uplink = _gains(h, beams := _mmse_beams(h, powers)).T
        powers = _balanced_powers(uplink)
        before, sinr = sinr, _sinrs(uplink, powers).min()
        if sinr < before * (1 + 1e-10):
            return beams


_BEAMS = {
    "zf": np.linalg.pinv,
    "rzf": lambda h: _mmse_beams(h, np.full(len(h), 1 / len(h))),
    "mrt": lambda h: h.conj().T,
    "optimal": _optimal_beams,
}
_POWERS = {
    "max-min": _balanced_powers,
    "equal": lambda gains: np.full(len(gains), 1 / len(gains)),
    "water-filling": _water_filling,
}


def rates_over(config, h):
    """Each user's rate over the channel h, (K, N)."""
    suited = (
        "max-min" if config.objective == "max-min" else {"zf": "water-filling"}.get(config.precoder, "equal")
    )
    power, rates = config.power_allocation or suited, np.empty(len(h))
    slots = np.arange(len(h)) % math.ceil(len(h) / (config.users_per_slot or len(h)))
    lengths = np.ones(slots.max() + 1)
    for slot in range(len(lengths)):
        rows = h[slots == slot] * np.sqrt(twin.power_over_noise(config))
        gains = _gains(rows, _BEAMS[config.precoder](rows))
        rates[slots == slot] = np.log1p(_sinrs(gains, _POWERS[power](gains))) / np.log(2)
        if power == "max-min":
            lengths[slot] = 1 / rates[slots == slot].min()
    return rates * lengths[slots] / lengths.sum()


def user_rates(config, placement, users, scatterers=None):
    return rates_over(config, channel(config, placement, users, scatterers))


def objective(config, rates):
    return {"max-min": np.min, "sum-rate": np.sum}.get(config.objective, config.objective)(rates)
