import json
from pathlib import Path

import pytest

from pass_gym import Config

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
        ("a.json", JSON.encode("utf-16-le")),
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
        ("a.toml", "#" * 1_000_001, ["limit of 1 MB"]),
    ],
    ids=range(12),
)
def test_a_bad_file_is_refused_with_its_line(run, name, content, parts):
    printed = run(name, content)
    assert all(part in printed for part in parts), printed
