"""The plots of sweeps and comparisons, and the map."""

import dataclasses

import numpy as np
import pytest
import twin_link
from matplotlib.figure import Figure
from PIL import Image
from support import SMALL, started, sum_of_roots

import pass_gym
from pass_gym import SCENARIOS, Config, baselines
from pass_gym._drawing import plots
from pass_gym._drawing.floor import draw_map
from pass_gym._settings.config import LABELS, NAMES

HALL, SHORT = SCENARIOS["hall"], {"episodes": 3, "steps": 3, "verbose": False}


def policies(config):
    ours = {name: baselines.make_policy(name, config) for name in ("sparse-fpw", "at-rest", "random")}
    return {**ours, "mine": lambda _: np.zeros(1 + config.num_waveguides)}


def lines(axes):
    return [container.lines[0] for container in axes.containers]


def test_every_setting_has_words():
    assert set(LABELS) == set(NAMES) and all(LABELS.values())


@pytest.mark.parametrize(
    ("setting", "values", "label", "scale"),
    [
        ("power_dbm", [1, 10, 40], "Transmit power (dBm)", "linear"),
        ("waveguide_speed", [0.01, 0.3, 4], "Speed of the waveguides (m/s)", "log"),
        ("num_users", [1, 2], "Number of users", "linear"),
        ("frequency_ghz", [28, 60], "Carrier frequency (GHz)", "linear"),
    ],
)
def test_a_sweeps_axis_has_words_and_a_fitting_scale(setting, values, label, scale):
    axes = pass_gym.sweep(policies, setting, values, HALL, **SHORT).plot().axes[-1]
    assert (axes.get_xlabel(), axes.get_xscale()) == (label, scale)
    if setting == "num_users":
        assert all(tick == int(tick) for tick in axes.get_xticks())


def test_a_sweep_shows_paired_differences_and_the_users_policy_but_is_not_squeezed_by_random():
    result = pass_gym.sweep(policies, "power_dbm", [20, 21], HALL, **SHORT)
    above, below = result.plot().axes
    rewards = np.array(
        [[row["reward"] for row in result.rows if row["policy"] == name] for name in policies(HALL)]
    )
    means = rewards.reshape(4, 2, 3).mean(axis=2)
    *ours, mine, _ = lines(below)
    np.testing.assert_allclose(mine.get_ydata(), means[3] - means[0])
    assert means[2].max() < above.get_ylim()[0] < means[0].min()
    assert mine.get_linewidth() > 1.5 * max(line.get_linewidth() for line in ours)


def test_any_policies_can_be_told_apart_in_grey():
    names = [
        *baselines.POLICIES,
        "ppo",
        "ppo-general",
        "ppo-aimed",
        "ppo-hall",
        "two-timescale:period=5",
        "a",
        "b",
    ]
    assert len({(style["marker"], style["linestyle"]) for style in plots.styles(names).values()}) == len(
        names
    )


def test_every_plot_goes_into_the_users_axes():
    results = (
        pass_gym.compare(policies(HALL), HALL, **SHORT),
        pass_gym.sweep(policies, "height", [3, 4], HALL, **SHORT),
        pass_gym.benchmark(
            lambda room: {"it": policies(room)["random"]}, episodes=2, rooms=["drawn-02"], verbose=False
        ),
    )
    for result in results:
        figure = Figure()
        first, second, third = figure.subplots(3)
        assert result.plot(ax=first) is figure
        assert [axes.has_data() for axes in figure.axes] == [True, False, False]
        assert result.plot(ax=[second, third]) is figure
        assert second.has_data() and third.has_data()
        with pytest.raises(ValueError, match="ax must be a Matplotlib Axes"):
            result.plot(ax=figure)


def test_an_objective_of_ones_own_goes_by_its_name(capsys):
    config = dataclasses.replace(HALL, objective=sum_of_roots)
    for result in (
        pass_gym.compare(policies(config), config, **SHORT),
        pass_gym.sweep(policies, "height", [3, 4], config, **SHORT),
    ):
        result.print()
        labels = " ".join(axes.get_xlabel() + axes.get_ylabel() for axes in result.plot().axes)
        for text in labels, result.latex().replace("\\_", "_"), capsys.readouterr().out:
            assert "sum_of_roots" in text and "bit/s/Hz" not in text


def test_the_map_shows_the_rate_of_a_lone_user():
    config = SCENARIOS["warehouse"]
    env = started(config=config)[0].unwrapped
    image = draw_map(config, env.placement, env.users, "").axes[0].images[0]
    rates, alone = image.get_array(), dataclasses.replace(config, num_users=1)
    assert (image.origin, list(image.get_extent())) == ("lower", [0, 48, 0, 30])
    for row, column in (3, 200), (75, 100), (249, 399):
        point = np.array([[(column + 0.5) / rates.shape[1] * 48, (row + 0.5) / rates.shape[0] * 30]])
        assert rates[row, column] == pytest.approx(
            twin_link.user_rates(alone, env.placement, point)[0], abs=1e-6
        )


def test_the_map_command_draws_what_the_policy_has_reached(command, monkeypatch):
    drawn = []
    monkeypatch.setattr(
        "pass_gym.cli._commands.draw_map", lambda *given: drawn.append(given) or draw_map(*given)
    )
    assert command("map", "--scenario", "hall", "--seed", 4, "--step", 3, "--out", "a/map.png")[0] == 0
    (env, observation), policy = started(4, config=HALL), baselines.make_policy("lookahead", HALL)
    for _ in range(3):
        observation = env.step(policy.predict(observation)[0])[0]
    np.testing.assert_allclose(drawn[0][1].antennas, env.unwrapped.placement.antennas)
    np.testing.assert_array_equal(drawn[0][2], env.unwrapped.last_block.users)
    with Image.open("a/map.png") as picture:
        assert picture.width > 600
    status, printed = command("map", "--out", "map.jpg")
    assert status != 0 and ".png" in printed


@pytest.mark.parametrize(
    "settings",
    [{"rician_factor_db": 3}, {"mobility": "static", "rate_model": lambda h, p, n: np.ones(len(h))}],
)
def test_the_map_is_drawn_for_other_links(settings):
    config = Config(**SMALL, size_y=10, **settings)
    env = started(config=config)[0].unwrapped
    assert draw_map(config, env.placement, env.users, "").axes[0].images[0].get_array().min() > 0
