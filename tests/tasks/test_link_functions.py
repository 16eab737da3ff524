"""`tasks.link` against closed forms, plain NumPy, a general solver, and duality."""

import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import twin_link
from sample_tasks import task_with
from scipy import optimize
from support import ENV_ID, LINKS, rest

from pass_gym import Config
from pass_gym.tasks import Outcome, link

NOISE = 1e-12  # watts; P is 1
SIZES = pytest.mark.parametrize(
    ("count", "users", "snr"), [(4, 3, 10), (3, 3, 1e4), (2, 3, 30), (1, 2, 3), (3, 1, 5)]
)


def case(count, users, snr, worlds=6, **settings):
    config = Config(num_waveguides=count, num_users=users, **{"precoder": "rzf", **settings})
    parts = (
        np.random.default_rng(0).normal(size=(2, worlds, users, count)) * np.linspace(1, 0.4, users)[:, None]
    )
    return config, (parts[0] + 1j * parts[1]) * np.sqrt(snr * NOISE / 2)


def downlink(h, vectors):
    gains = np.abs(h @ vectors) ** 2
    return np.log2((NOISE + gains.sum(axis=1)) / (NOISE + gains.sum(axis=1) - gains.diagonal()))


def uplink(h, powers):
    """By the determinants of what is received with and without each user."""

    def size(q):
        return np.linalg.slogdet(np.eye(h.shape[1]) + (h.conj().T * q) @ h / NOISE)[1] / np.log(2)

    return np.array([size(powers) - size(powers * (np.arange(len(h)) != k)) for k in range(len(h))])


def solved(h, value, constraint=lambda rates, t: [1.0], starts=4):
    """The best `value(rates, t)` that SLSQP finds over all beams within P and a free number t."""

    def rates(x):
        vectors = x[1:].view(complex).reshape(h.shape[::-1])
        return downlink(h, vectors / np.linalg.norm(vectors))

    rng, found = np.random.default_rng(0), []
    for _ in range(starts):
        start = np.r_[0, np.ascontiguousarray(np.linalg.pinv(h)).view(float).ravel()]
        start = start / np.linalg.norm(start) + 0.2 * rng.normal(size=len(start)) * bool(found)
        limits = {"type": "ineq", "fun": lambda x: constraint(rates(x), x[0])}
        result = optimize.minimize(
            lambda x: -value(rates(x), x[0]),
            start,
            constraints=limits,
            options={"maxiter": 300, "ftol": 1e-9},
        )
        found.append(-result.fun if result.success else 0)
    return max(found)


@pytest.mark.parametrize("settings", LINKS, ids=str)
def test_the_parts_make_the_configs_link(settings):
    for slots in {}, {"users_per_slot": 3}:
        config, channel = case(5, 5, 30, **settings, **slots)
        beams = link.beams(config, channel)
        powers = link.powers(config, channel, beams)
        rates = link.downlink_rates(config, channel, beams, powers)
        np.testing.assert_allclose(np.linalg.norm(beams, axis=1), 1)
        for members in [np.s_[::2], np.s_[1::2]] if slots else [np.s_[:]]:
            alone = dataclasses.replace(config, num_users=len(range(5)[members]), users_per_slot=None)
            expected = [twin_link.rates_over(alone, h[members]) / (1 + len(slots)) for h in channel]
            np.testing.assert_allclose(rates[:, members], expected, atol=1e-6)
            np.testing.assert_allclose(powers[:, members].sum(axis=1), 1)
        assert link.objective(config, rates) == pytest.approx(
            [twin_link.objective(config, one) for one in rates]
        )


@SIZES
def test_weighted_beams_and_both_rates_are_their_formulas(count, users, snr):
    (config, channel), q = case(count, users, snr), np.random.default_rng(1).uniform(0, 1, (6, users))
    beams = link.beams(config, channel, q)
    for w, h in enumerate(channel):
        columns = np.linalg.solve(NOISE * np.eye(count) + (h.conj().T * q[w]) @ h, h.conj().T)
        np.testing.assert_allclose(beams[w], columns / np.linalg.norm(columns, axis=0), atol=1e-8)
        assert link.uplink_rates(config, channel, q)[w] == pytest.approx(uplink(h, q[w]))
        other = link.downlink_rates(config, channel, beams[::-1], q)[w]
        assert other == pytest.approx(downlink(h, beams[::-1][w] * np.sqrt(q[w])))


@SIZES
def test_the_best_max_min_is_what_a_solver_finds_and_the_least_power_for_it_is_p(count, users, snr):
    config, channel = case(count, users, snr)
    best = link.best_max_min(config, channel)
    rates = link.downlink_rates(config, channel, best.beams, best.powers)
    assert rates[0] == pytest.approx(
        solved(channel[0], lambda rates, t: t, lambda rates, t: rates - t), rel=1e-4
    )
    np.testing.assert_allclose(link.beams(config, channel, best.weights), best.beams, atol=1e-7)
    np.testing.assert_allclose(link.least_powers(config, channel, rates).powers, best.powers, rtol=1e-4)


@SIZES
def test_least_powers_reach_their_rates_in_both_directions_with_one_total(count, users, snr):
    config, channel = case(count, users, snr)
    wanted = np.random.default_rng(1).uniform(0.1, 0.9 if count < users else 6, (6, users))
    wanted[0, 0] = 0
    beams, powers, weights = link.least_powers(config, channel, wanted)
    np.testing.assert_allclose(link.downlink_rates(config, channel, beams, powers), wanted, atol=1e-8)
    np.testing.assert_allclose(
        [uplink(*pair) for pair in zip(channel, weights, strict=True)], wanted, atol=1e-6
    )
    np.testing.assert_allclose(powers.sum(axis=1), weights.sum(axis=1), rtol=1e-6)


def test_rates_are_out_of_reach_exactly_where_theory_says():
    """K users fit on N feeds if Σ SINR / (1 + SINR) < N."""
    config, channel = case(2, 3, 100, worlds=40)
    assert np.isfinite(link.least_powers(config, channel, np.log2(1 + 1.98)).powers).all()
    assert np.isinf(link.least_powers(config, channel, np.log2(1 + 2.02)).powers).all()
    assert np.isinf(link.least_powers(config, channel, 5000).powers).all()


@pytest.mark.slow
@SIZES
@pytest.mark.parametrize("priorities", [None, [3, 1, 0.5]])
def test_wmmse_is_near_what_a_solver_finds(count, users, snr, priorities):
    (config, channel), weights = case(count, users, snr, worlds=3), np.array(priorities or [1, 1, 1])[:users]
    found = link.wmmse(config, channel, priorities and weights)
    values = link.downlink_rates(config, channel, found.beams, found.powers) @ weights
    best = [solved(h, lambda rates, t: rates @ weights, starts=3) for h in channel]
    assert np.mean(values / best) > 0.97 and np.median(values / best) > 0.995
    np.testing.assert_allclose(found.powers.sum(axis=1), 1)
    np.testing.assert_allclose(link.beams(config, channel, found.weights), found.beams, atol=1e-7)


@SIZES
def test_uplink_power_control_has_the_marks_of_the_optimum(count, users, snr):
    """All users have one rate, and one is at the limit. Only the max-min powers have both."""
    (config, channel), limit = case(count, users, snr), np.array([0.5, 1, 0.8])[:users]
    for h, powers in zip(channel, link.uplink_powers(config, channel, limit), strict=True):
        rates = uplink(h, powers)
        assert (
            rates == pytest.approx([rates[0]] * users, rel=1e-5) and rates[0] > uplink(h, limit).min() - 1e-9
        )
        assert (powers / limit).max() == pytest.approx(1)
    assert (
        link.uplink_powers(dataclasses.replace(config, objective="sum-rate"), channel, limit) == limit
    ).all()


@pytest.mark.parametrize("precoder", ["zf", "rzf", "mrt", "optimal"])
def test_users_at_one_spot_or_out_of_reach_give_numbers(precoder):
    config, channel = case(4, 3, 100, worlds=3, precoder=precoder)
    channel[0, 2], channel[1, 1], channel[2] = channel[0, 0], 0, 0
    for beams, powers, _ in (
        (own := link.beams(config, channel), link.powers(config, channel, own), None),
        link.best_max_min(config, channel),
        link.wmmse(config, channel),
    ):
        np.testing.assert_allclose(np.linalg.norm(beams, axis=1), 1)
        assert link.downlink_rates(config, channel, beams, powers).min(axis=1).max() <= 1
    assert np.isinf(link.least_powers(config, channel, 1.1).powers).all()
    assert np.isfinite(link.uplink_rates(config, channel, link.uplink_powers(config, channel, 1))).all()
    if precoder == "zf":
        alone = dataclasses.replace(config, num_users=2, power_allocation="equal")
        expected = [0, twin_link.rates_over(alone, channel[0, :2])[1], 0]
        assert link.downlink_rates(config, channel, own, 0.5)[0] == pytest.approx(expected, abs=1e-9)


def test_an_estimate_has_the_error_of_its_pilots():
    def step(block, controls, state, draws):
        error = link.estimate(config, block.channel, 10, draws) - block.channel
        return Outcome(
            (np.abs(error) ** 2).mean(axis=(1, 2)), metrics={"real": (error.real**2).mean(axis=(1, 2))}
        )

    envs = gym.make_vec(ENV_ID, 100, config=(config := Config(task=task_with(step=step))))
    envs.reset(seed=0)
    _, variances, *_, infos = envs.step(rest(envs))
    assert np.array([variances.mean(), 2 * infos["real"].mean()]) / (NOISE / (6 * 0.01)) == pytest.approx(
        1, rel=0.04
    )


def test_bad_arguments_are_named():
    config, channel = case(4, 3, 10)
    for call, message in (
        (lambda: link.beams(config, channel[0]), r"channel must .* \(W, 3, 4\)"),
        (lambda: link.beams(config, channel * np.nan), "channel contains NaN"),
        (lambda: link.powers(config, channel, channel), r"beams must .* \(6, 4, 3\)"),
        (lambda: link.uplink_rates(config, channel, -1), "powers must be finite, and 0 or more"),
        (lambda: link.least_powers(config, channel, np.ones(6)), "rates must broadcast"),
    ):
        with pytest.raises(ValueError, match=message):
            call()
