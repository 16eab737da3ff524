import dataclasses

import gymnasium as gym
import numpy as np
import pytest
import twin
import twin_link
from reference_links import CASES
from support import AUTO_ID, ENV_ID, LINKS, rest, started, walkable

import pass_gym
from pass_gym import SCENARIOS, Config, Placement, Scatterers
from pass_gym._physics.bounds import array_rate, distributed_array
from pass_gym._physics.scatterers import pack_scatterers

EVERY_LINK = pytest.mark.parametrize("link", LINKS, ids=lambda link: " ".join(map(str, link.values())))
ONE = {
    "num_waveguides": 1,
    "antennas_per_waveguide": 1,
    "num_users": 1,
    "size_x": 20,
    "size_y": 20,
    "height": 4,
}


def random_config(rng, link):
    count, users = int(rng.choice([1, 2, 3, 5, 18])), int(rng.integers(1, 9))
    together = int(rng.choice([1, 2, 3, users, users]))
    config = Config(
        num_waveguides=count,
        antennas_per_waveguide=int(rng.integers(1, 4)),
        num_users=users,
        users_per_slot=min(together, count) if link["precoder"] == "zf" else together,
        size_x=30,
        size_y=20,
        height=6,
        power_dbm=rng.uniform(-25, 30),
        user_distribution=str(rng.choice(["random", "hotspot"])),
        mobility="random-waypoint",
        rician_factor_db=rng.choice([None, 0]),
        attenuation_db_per_m=rng.choice([0, 0.1]),
        obstacle_loss_db=rng.uniform(3, 20),
        antenna_pitch=rng.choice([None, 0.7]),
        **link,
    )
    corners = rng.uniform(0, (22, 15), (rng.choice([0, 2, 7]), 2))
    return walkable(config, [(*at, *at + rng.uniform(0.1, (8, 5)), rng.uniform(1, 5.9)) for at in corners])


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_reference_links(case):
    placement, users = Placement(case["waveguides"], case["antennas"]), np.array(case["users"])
    channel = np.array(case["channel_real"]) + 1j * np.array(case["channel_imag"])
    for link, rates in case["links"]:
        config = Config(**case["settings"], **link)
        for module in pass_gym, twin_link:
            np.testing.assert_allclose(module.channel(config, placement, users), channel, rtol=1e-8)
            assert module.user_rates(config, placement, users) == pytest.approx(rates, abs=1e-7)


@EVERY_LINK
def test_channel_and_rates_match_the_twin(link):
    rng = np.random.default_rng(LINKS.index(link))
    for seed in range(8):
        config = random_config(rng, link)
        world = started(seed, config=config)[0].unwrapped
        antennas = rng.uniform(0, 30, (config.num_waveguides, config.antennas_per_waveguide))
        arguments = (
            config,
            Placement(rng.uniform(0, 20, len(antennas)), antennas),
            world.users,
            world.scatterers,
        )
        np.testing.assert_allclose(pass_gym.channel(*arguments), twin_link.channel(*arguments), rtol=1e-7)
        rates = twin_link.user_rates(*arguments)
        assert pass_gym.user_rates(*arguments) == pytest.approx(rates, abs=1e-6)
        assert pass_gym.max_min_rate(*arguments) == pytest.approx(rates.min(), abs=1e-6)
        assert pass_gym.tight_bound(*arguments) >= twin_link.objective(config, rates) - 1e-6


@EVERY_LINK
@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
def test_single_and_batched_steps_match_the_twin(link, env_id):
    rng = np.random.default_rng([LINKS.index(link), env_id == AUTO_ID, 1])
    config = random_config(rng, link)
    env, envs = started(2, env_id, config=config)[0], gym.make_vec(env_id, 3, config=config)
    envs.reset(seed=0)
    for _ in range(3):
        world, actions = env.unwrapped, rng.uniform(-1, 1, envs.action_space.shape)
        users, scatterers = world.users, world.scatterers
        (_, reward, _, _, info), (_, rewards, _, _, infos) = env.step(actions[2]), envs.step(actions)
        rates = twin_link.user_rates(config, world.placement, users, scatterers)
        value = twin_link.objective(config, rates)
        assert [info["rate"], infos["rate"][2]] == pytest.approx([value] * 2, abs=1e-6)
        assert [reward, rewards[2]] == pytest.approx([(1 - info["delay"] / 10) * value] * 2, abs=1e-6)
        for block_rates in world.last_block.rates, envs.last_block.rates[2]:
            assert block_rates == pytest.approx(rates, abs=1e-6)


@pytest.mark.parametrize("name", ["warehouse", "crowd"])
def test_threads_do_not_change_the_results(name):
    rewards = []
    for threads in 1, 2:
        envs = gym.make_vec(ENV_ID, 1500, scenario=name, num_threads=threads, dwell_time=10)
        envs.reset(seed=0)
        rewards.append([envs.step(rest(envs))[1] for _ in range(5)])
    np.testing.assert_array_equal(*rewards)


def test_no_precoder_beats_the_optimal_one():
    for seed in range(10):
        world = started(seed, num_waveguides=4, num_users=4, power_dbm=5 * seed - 10)[0].unwrapped
        *others, best = (
            pass_gym.max_min_rate(
                dataclasses.replace(world.config, precoder=name), world.placement, world.users
            )
            for name in ("zf", "rzf", "mrt", "optimal")
        )
        assert max(others) <= best * (1 + 1e-9)


@pytest.mark.parametrize(
    ("boxes", "crossed"),
    [
        ([(5, 4, 15, 6, 3)], 1),
        ([(5, 4, 15, 6, 3), (5, 7, 15, 8, 3)], 2),
        ([(5, 4, 15, 6, 1.01)], 1),
        ([(5, 4, 15, 6, 1)], 0),  # the ray touches its upper edge
        ([(10, 4, 15, 6, 3)], 0),  # and here its side
        ([(5, 0, 15, 2, 3)], 0),  # the user leans on it
        ([(5, 11, 15, 12, 3.9)], 0),
    ],
)
def test_each_box_in_the_way_takes_its_decibels(boxes, crossed):
    clear, blocked = (
        pass_gym.channel(
            Config(**ONE, obstacles=some, obstacle_loss_db=7), Placement([10], [[10]]), [[10, 2]]
        )
        for some in ((), boxes)
    )
    assert blocked / clear == pytest.approx(10 ** (-7 * crossed / 20))


@pytest.mark.parametrize(
    ("boxes", "crossed"), [([(11, 1, 12, 3, 3)], 1), ([(12, 4, 14, 5, 3)], 1), ([(11, 1, 14, 5, 3)], 2)]
)
def test_both_legs_of_a_scattered_path_can_be_blocked(boxes, crossed):
    scatterers = Scatterers(np.array([[[4.5, 0, 1]]]), np.ones((1, 1)))
    settings = {**ONE, "rician_factor_db": -300, "num_scatterers": 1}
    clear, blocked = (
        pass_gym.channel(Config(**settings, obstacles=some), Placement([10], [[10]]), [[10, 2]], scatterers)
        for some in ((), boxes)
    )
    assert blocked / clear == pytest.approx(0.1**crossed)


@EVERY_LINK
def test_users_at_one_spot_share_one_channel(link):
    """Zero forcing cannot part them; with other beams each hears the other as loudly as themselves."""
    env, _ = started(num_users=3, options={"users": [[40, 40], [70, 10], [40, 40]]}, **link)
    env.step(rest(env))
    rates = env.unwrapped.last_block.rates
    low, high = (0, 0.1) if link["precoder"] == "zf" else (0.8, 1 + 1e-6)  # the third user's beam leaks too
    assert all(low <= rate <= high for rate in rates[[0, 2]])
    assert link["power_allocation"] != "equal" or rates[1] > (1 if link["precoder"] == "mrt" else 2)


@EVERY_LINK
@pytest.mark.parametrize("loss", [200, 1e4])
@pytest.mark.parametrize("together", [1, 2])
def test_a_user_in_full_shadow_gets_nothing(link, loss, together):
    room = {**ONE, "num_waveguides": 2, "num_users": 2, "obstacles": [(2, 3, 18, 4, 3.9)]}
    config = Config(**room, obstacle_loss_db=loss, users_per_slot=together, **link)
    rates = pass_gym.user_rates(config, Placement([10, 15], [[8], [12]]), [[10, 2], [10, 12]])
    assert 0 <= rates[0] < 1e-9
    fair = link["power_allocation"] == "max-min" or (link["power_allocation"], link["objective"]) == (
        None,
        "max-min",
    )
    if fair:
        assert 0 <= rates[1] < 1e-9
    else:
        assert rates[1] > (2 if link["precoder"] == "mrt" else 5)  # which lets the wasted beam interfere


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ({"users_per_slot": 1}, lambda snr: np.log2(1 + snr) / 6),
        ({"users_per_slot": 3}, lambda snr: np.log2(1 + snr / 3) / 2),
        ({"objective": "sum-rate"}, lambda snr: 6 * np.log2(1 + snr / 6)),
        ({"precoder": "mrt", "obstacles": [(0, 0, 9, 9, 9)]}, lambda snr: np.log2(1 + snr / 6)),
    ],
)
def test_the_loose_bound_follows_the_link(link, expected):
    assert pass_gym.loose_bound(Config(**link)) == pytest.approx(
        expected(1e12 * 64 * (0.01 / 40 / np.pi) ** 2)
    )


@pytest.mark.parametrize("name", ["warehouse", "crowd"])
def test_fixed_arrays_use_the_link(name):
    config = dataclasses.replace(SCENARIOS[name], precoder="rzf", objective="sum-rate")
    users, points = started(config=config)[0].unwrapped.users, distributed_array(config, 0)
    expected = twin_link.rates_over(config, twin.free_space(config, points, users).T).sum()
    assert array_rate(config, points, users, pack_scatterers(config, None)) == pytest.approx(
        expected, abs=1e-6
    )
