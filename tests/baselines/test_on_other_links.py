import dataclasses

import numpy as np
import pytest
import twin
import twin_link
from support import PAPERS_PROBLEMS, read_rows, started

import pass_gym
from pass_gym import SCENARIOS, Config, Placement, agents, baselines
from pass_gym.baselines._figures.reproduce import NAMES

ENUMERABLE = Config(
    num_waveguides=2,
    antennas_per_waveguide=1,
    num_users=2,
    size_x=12,
    size_y=12,
    height=3,
    power_dbm=10,
    noise_dbm=-70,
    antenna_pitch=1,
    obstacles=[(3, 5, 9, 7, 2.5)],
    user_distribution="random",
)


def values_of_pairs(config, first, second):
    """The objective in closed form for all pairs of two waveguides' channels, (P, 2) and (Q, 2)."""
    snr = twin.power_over_noise(config)
    gains = snr * (np.abs(first[:, None]) ** 2 + np.abs(second) ** 2)
    if config.users_per_slot == 1:
        return 1 / (1 / np.log2(1 + gains)).sum(axis=-1)
    determinants = (
        snr**2 * np.abs(np.outer(first[:, 0], second[:, 1]) - np.outer(first[:, 1], second[:, 0])) ** 2
    )
    costs = gains[..., ::-1] / np.maximum(determinants, 1e-100)[..., None]
    if config.objective == "max-min":
        return np.log2(1 + 1 / costs.sum(axis=-1))
    share = np.clip((1 + costs[..., 1] - costs[..., 0]) / 2, 0, 1)
    return np.log2(1 + share / costs[..., 0]) + np.log2(1 + (1 - share) / costs[..., 1])


def optimum(config, users, first_ys, second_ys):
    points = [np.array([(x, y) for y in ys for x in range(13)], float) for ys in (first_ys, second_ys)]
    first, second = (twin.elements(config, Placement(p[:, 1], p[:, :1]), users)[:, 0] for p in points)
    spaced = points[1][:, 1] - points[0][:, 1, None] >= config.min_waveguide_gap
    values = np.where(spaced, values_of_pairs(config, first, second), 0)
    i, j = np.unravel_index(values.argmax(), values.shape)
    rates = twin_link.rates_over(config, np.column_stack([first[i], second[j]]))
    assert twin_link.objective(config, rates) == pytest.approx(values[i, j])
    return values[i, j]


@pytest.mark.slow
@pytest.mark.parametrize("link", [{}, {"objective": "sum-rate"}, {"users_per_slot": 1}], ids=str)
@pytest.mark.parametrize("fixed", [[3, 9], None], ids=["fixed", "free"])
def test_refined_search_is_within_two_percent_of_the_enumerated_optimum(link, fixed):
    config, shares = dataclasses.replace(ENUMERABLE, **link), []
    grids = [np.linspace(0, 12, 97)] * 2 if fixed is None else np.array(fixed)[:, None]
    for seed in range(16 if fixed is None else 40):
        users = started(seed, config=config)[0].unwrapped.users
        found = baselines.refined_search(config, users, fixed_waveguides=fixed)
        assert twin.is_feasible(config, found)
        value = twin_link.objective(config, twin_link.user_rates(config, found, users))
        shares.append(value / optimum(config, users, *grids))
    assert np.mean(shares) > 0.98
    assert fixed is None or max(shares) < 1 + 1e-9


@pytest.mark.parametrize(
    ("scenario", "link", "blind"),
    [
        ("warehouse", {}, {"obstacles": ()}),
        ("crowd", {"user_distribution": "random"}, {"users_per_slot": 6}),
        ("hall", {"num_users": 4, "power_dbm": 0, "objective": "sum-rate"}, {"objective": "max-min"}),
    ],
)
def test_the_searches_see_the_link(scenario, link, blind):
    config = dataclasses.replace(SCENARIOS[scenario], **link)
    values = np.zeros((2, 3))
    for seed in range(8):
        env, observation = started(seed, config=config)
        users = env.unwrapped.users
        for row, believed in zip(values, (config, dataclasses.replace(config, **blind)), strict=True):
            env.reset(seed=seed)
            row[0] += env.step(baselines.make_policy("at-rest", believed).predict(observation)[0])[1]
            for column, search in enumerate((baselines.two_scale_search, baselines.refined_search), 1):
                row[column] += twin_link.objective(
                    config, pass_gym.user_rates(config, search(believed, users), users)
                )
    ours, papers, refined = values[0] / values[1]
    assert ours > 1.02
    assert refined > 1
    assert papers > 1 or config.objective == "sum-rate"  # from a random start it gives users up too soon


@pytest.mark.usefixtures("rough_layouts")
@pytest.mark.parametrize(
    "scenario",
    [
        pytest.param(name, marks=[] if name in ("hall", "warehouse") else pytest.mark.slow)
        for name in PAPERS_PROBLEMS
    ],
)
def test_every_policy_plays_every_scenario_under_the_bounds(scenario):
    config = SCENARIOS[scenario]
    names = [name for name in baselines.POLICIES if name != "single-user" or config.num_users == 1]
    policies = {name: baselines.make_policy(name, config) for name in names}
    policies["ppo"] = agents.load("ppo", config)
    # Random actions lose much to the motors' delay, so any policy that rests would beat them.
    spread = np.tile(np.linspace(-0.6, 0.6, config.antennas_per_waveguide), config.num_waveguides)
    policies["unsearched"] = lambda observation: np.r_[np.zeros(1 + config.num_waveguides), spread]
    comparison = pass_gym.compare(policies, config, episodes=2, steps=6, verbose=False)
    summary = comparison.summary()
    assert set(summary) == {*policies, "centralized-fpa", "distributed-fpa", "tight-bound", "loose-bound"}
    for row in comparison.rows:
        ceiling = row["tight_bound"] if row["kind"] == "policy" else row["rate"]
        assert (
            0
            <= row["reward"]
            <= row["rate"] + 1e-9
            <= ceiling + 2e-9
            <= summary["loose-bound"]["rate"] + 1e-8
        )
    planners = (
        () if config.clutter else ("lookahead", "ppo")
    )  # there six blocks are less than their first trip
    for name in "sparse-fpw", "delay-aware", "at-rest", *planners:
        assert summary[name]["reward"] > summary["random"]["reward"]
        assert summary[name]["reward"] > 1.1 * summary["unsearched"]["reward"]


def reproduce(command, *arguments):
    return command("reproduce", *arguments, "--draws", 2, "--realisations", 2, "--out", ".", "--workers", 1)


@pytest.mark.usefixtures("blank_plots")
def test_reproduce_uses_the_link(command):
    rates = []
    for link in [], ["--objective", "sum-rate"], ["--users-per-slot", 1]:
        assert reproduce(command, "table2", *link)[0] == 0
        rows = [row for row in read_rows("table2.csv") if row["scheme"] == "proposed"]
        rates.append([float(row["rate"]) for row in rows])
    (alone, fair), (alone_too, total), (_, in_turns) = rates
    assert alone_too == pytest.approx(alone, abs=0.01)
    assert total == pytest.approx(6 * fair, rel=0.03)
    assert fair / 6 < in_turns < alone / 6


@pytest.mark.parametrize(
    ("name", "flags", "reason"),
    [
        ("rate-vs-region-size", "--scenario warehouse", "the obstacles belong to one size"),
        ("throughput-vs-block-duration", "--scenario warehouse", "the obstacles belong to one size"),
        ("rate-vs-power", "--obstacles 0 0 100 60 2", "no room for horizontal users"),
        ("placements", "--obstacles 0 0 100 60 2", "no room for horizontal users"),
        ("rate-vs-region-size", "--antenna-pitch 10", "too few for antennas_per_waveguide"),
    ],
)
def test_a_figure_that_makes_no_sense_is_refused_by_name(command, tmp_path, name, flags, reason):
    status, printed = reproduce(command, "table2", name, *flags.split())
    assert (status != 0, f"{name} cannot run" in printed, reason in printed) == (True, True, True), printed
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_unless_named_it_is_left_out_with_the_reason(command, tmp_path):
    flags = "--scenario hall --obstacles 0 0 40 25 2 --antenna-pitch 8"
    status, printed = reproduce(command, *flags.split())
    made = {path.stem for path in tmp_path.glob("*.png")}
    assert status == 0, printed
    assert made == {
        "table2",
        "single-user-rate-vs-waveguides",
        "rate-vs-location-error",
        "ergodic-rate-vs-rician-factor",
    }
    assert all(f"Leaving out {name}: " in printed for name in set(NAMES) - made)
    assert "leaves 6 positions" in printed
    assert not list(tmp_path.glob("*-claims.csv"))
