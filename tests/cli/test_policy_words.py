"""`--room`, and the options of `--policies`."""

import dataclasses
from pathlib import Path

import pytest

import pass_gym
from pass_gym import BENCHMARK_ROOMS, SCENARIOS, baselines

pytestmark = pytest.mark.usefixtures("blank_plots")

QUICK = "--episodes", 1, "--max-episode-steps", 8, "--workers", 1, "--no-references"


def test_a_room_is_a_start_like_a_scenario(command):
    Path("room.toml").write_text('room = "office"\nheight = 4')
    for flags in ["--room", "office", "--height", 4], ["--config", "room.toml"]:
        assert command("compare", "--policies", "random", *QUICK, *flags)[0] == 0
        config = pass_gym.load_comparison("results/compare").config
        assert config == dataclasses.replace(BENCHMARK_ROOMS["office"], height=4)
    assert "Choose one" in command("compare", "--room", "office", "--scenario", "hall")[1]
    assert "Did you mean 'office'" in command("compare", "--room", "ofice")[1]


def test_options_reach_the_policy(command):
    hall = SCENARIOS["hall"]
    meant = {
        "two-timescale:period=3": baselines.make_policy("two-timescale", hall, period=3),
        "two-timescale+search:period=2,search-effort=1": baselines.make_policy(
            "two-timescale+search", hall, period=2, search_effort=1
        ),
        "mine": [baselines.make_policy("lookahead", hall, horizon=h, search_effort=1) for h in (0, 500.5)],
    }
    words = (
        *list(meant)[:2],
        "mine=lookahead:horizon=0,search_effort=1,lookahead:horizon=500.5:search_effort=1",
    )
    status, printed = command(
        "compare", "--scenario", "hall", *QUICK, "--policies", *words, "ppo:search_effort=3"
    )
    assert status == 0, printed
    *rows, agent = pass_gym.load_comparison("results/compare").rows
    expected = pass_gym.compare(meant, hall, episodes=1, steps=8, references=False, verbose=False).rows
    assert [(row["policy"], row["reward"]) for row in rows] == [(r["policy"], r["reward"]) for r in expected]
    assert (agent["search_effort"], agent["own_effort"]) == (8, 3)


@pytest.mark.parametrize(
    ("word", "message"),
    [
        ("two-timescale:perod=5", "Did you mean 'period'"),
        ("two-timescale:period=often", "whole number"),
        ("two-timescale:period=", "with a value"),
        ("two-timescale:period=1,period=2", "once"),
        ("two-timescale:5", "Options are written"),
        ("sparse-fpw:period=5", "has no options"),
        ("ppo:period=5", "search_effort"),
    ],
)
def test_a_bad_option_is_refused(word, message, command):
    status, printed = command("compare", "--policies", word)
    assert (status, message in printed) == (2, True), printed
