import dataclasses
import json
from pathlib import Path

import pytest

from pass_gym import SCENARIOS, Config

pytestmark = pytest.mark.usefixtures("blank_plots")

TOML = (
    'num_users = 2\nheight = 2.5\nmobility = "static"\nmovable_waveguides = [3, 1]\nantenna_speed = "none"\n'
)
SETTINGS = {
    "num_users": 2,
    "height": 2.5,
    "mobility": "static",
    "movable_waveguides": [3, 1],
    "antenna_speed": None,
}
JSON = json.dumps(SETTINGS, indent=1)


@pytest.fixture
def run(command):
    """The config that the command ran with, or else what it said."""

    def function(name, content, *flags):
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
        short = "--policies random --episodes 1 --max-episode-steps 1 --workers 1 --no-references --out ."
        status, printed = command("compare", *short.split(), "--config", name, *flags)
        return printed if status else Config(**json.loads(Path("comparison.json").read_text())["config"])

    return function


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.toml", "format_version = 1\n" + TOML),
        ("a.toml", TOML.encode("utf-8-sig")),
        ("a.TOML", TOML.replace("\n", "\r\n\r\n").encode("utf-16")),
        ("a.toml", ("# Höhe geändert\n" + TOML).encode("cp1252")),
        ("a.toml", TOML.upper().replace("_", "-")),
        ("a.json", JSON.encode("utf-16")),
        ("a.txt", JSON.replace("2,", "2.0,").encode("utf-8-sig")),
    ],
    ids=range(7),
)
def test_a_file_as_people_save_it_reads_like_a_clean_one(run, name, content):
    assert run(name, content) == Config(**SETTINGS)


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("--height 10 --noise-dbm -80", {"height": 10, "noise_dbm": -80}),
        ("--num_users=6 --movable-waveguides 3", {"num_users": 6, "movable_waveguides": 3}),
        ("--movable-waveguides 3,", {"movable_waveguides": [3]}),
        ("--movable-waveguides 0 5 --antenna-speed 1", {"movable_waveguides": [0, 5], "antenna_speed": 1}),
        ("--movable-waveguides None", {"movable_waveguides": None}),
    ],
)
def test_flags_override_the_file(run, flags, changes):
    assert run("a.toml", TOML, *flags.split()) == Config(**{**SETTINGS, **changes})


@pytest.mark.parametrize(
    ("name", "content", "parts"),
    [
        ("a.toml", TOML.replace("2.5", "2,5"), ["a.toml, line 2", "with a point"]),
        ("a.json", JSON.replace("2.5", "2,5"), ["a.json, line 3", "with a point"]),
        ("a.toml", "My settings\n" + TOML, ["a.toml, line 1", "# before notes"]),
        ("a.toml", TOML + "num_user = 3", ["a.toml, line 6", "Did you mean 'num_users'"]),
        ("a.toml", TOML + "Height = 3", ["a.toml, line 6", "set twice"]),
        ("a.json", '{"height": 3,\n"height": 4}', ["a.json, line 2", "set twice"]),
        ("a.json", '{\n"height": NaN}', ["a.json, line 2", "height must be"]),
        ("a.toml", "\n[env]\nheight = 3", ["a.toml, line 2", "top level"]),
        ("a.toml", "\n", ["is empty"]),
        ("a.json", "[1]", ["one object"]),
        ("a.toml", "format_version = 2", ["Upgrade"]),
        ("a.toml", '\nscenario = "hal"', ["a.toml, line 2", "Did you mean 'hall'"]),
        ("a.toml", "\nobstacles = [1, 2, 3, 4, 5]", ["a.toml, line 2", "a list of boxes"]),
        ("a.toml", "\nobstacles = [[3, 2, 1, 4, 5]]", ["a.toml, line 2", "upside down"]),
        ("a.toml", '\nrate_model = "noma"', ["a.toml, line 2", "a function from Python"]),
        ("a.toml", "#" * 1_000_001, ["limit of 1 MB"]),
    ],
    ids=range(16),
)
def test_a_bad_file_is_refused_with_its_line(run, name, content, parts):
    printed = run(name, content)
    assert all(part in printed for part in parts), printed


LINK = {
    "objective": "sum-rate",
    "precoder": "rzf",
    "power_allocation": "max-min",
    "users_per_slot": 2,
    "obstacles": [[1, 2, 3, 4, 1.5], [10, 20, 30, 21, 2]],
    "obstacle_loss_db": 12.5,
    "antenna_pitch": 0.25,
}
LINK_FLAGS = (
    "--objective sum-rate --precoder rzf --power-allocation max-min --users-per-slot 2 "
    "--obstacles 1 2 3 4 1.5 10 20 30 21 2 --obstacle-loss-db 12.5 --antenna-pitch 0.25"
)
LINK_TOML = 'scenario = "Hall"\n' + "".join(f"{name} = {json.dumps(value)}\n" for name, value in LINK.items())


@pytest.mark.parametrize(
    ("name", "content", "flags"),
    [
        ("a.toml", LINK_TOML, ""),
        ("a.json", json.dumps({**LINK, "scenario": "hall"}), ""),
        ("a.json", "{}", "--scenario hall " + LINK_FLAGS),
        ("a.toml", LINK_TOML.replace("Hall", "crowd"), "--scenario hall"),
    ],
    ids=range(4),
)
def test_the_link_and_a_scenario_come_from_a_file_or_flags(run, name, content, flags):
    assert run(name, content, *flags.split()) == dataclasses.replace(SCENARIOS["hall"], **LINK)


@pytest.mark.parametrize(
    ("flags", "changes"),
    [
        ("--obstacles None --height 10", {"obstacles": (), "height": 10}),
        ("--obstacles [(1,2,3,4,1.5),(5,6,7,8,2)]", {"obstacles": [(1, 2, 3, 4, 1.5), (5, 6, 7, 8, 2)]}),
        ("--users-per-slot None --antenna-pitch None", {"users_per_slot": None, "antenna_pitch": None}),
        ("--power-allocation None --precoder zf", {"power_allocation": None, "precoder": "zf"}),
    ],
)
def test_flags_override_a_scenario_and_its_file(run, flags, changes):
    expected = dataclasses.replace(SCENARIOS["hall"], **{**LINK, **changes})
    assert run("a.toml", LINK_TOML, *flags.split()) == expected


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--obstacles 1 2 3 4", "five numbers for each box"),
        ("--obstacles 1 2 3 4 high", "five numbers for each box"),
        ("--obstacles 0 10 40 11 2", "cut the region in two"),
        ("--scenario hal", "Did you mean 'hall'"),
        ("--rate-model noma", "a function from Python"),
    ],
)
def test_a_bad_flag_for_the_link_is_named(run, flags, message):
    assert message in run("a.toml", LINK_TOML, *flags.split())
