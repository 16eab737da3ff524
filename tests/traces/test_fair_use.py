"""A trace: its unit is asked for, baselines are fitted to another part, and the commands suit it."""

from dataclasses import replace

import numpy as np
import pytest

import pass_gym
from pass_gym import Config, baselines

pytestmark = pytest.mark.usefixtures("blank_plots", "rough_layouts")
ROOM = Config(num_waveguides=2, num_users=2, size_x=20, size_y=20, height=3, block_duration=1)


def walkers(speed, header="time,id,x,y", standing=0):
    rows = [f"{t},{person},{speed * t},{person}" for t in range(8) for person in range(2)]
    rows += [f"{t},{10 + person},1,{person}" for t in range(8) for person in range(standing)]
    return "\n".join([header, *rows])


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (walkers(3.3), {}),
        (walkers(2.4), {}),
        (walkers(3.3, standing=5), {}),
        (walkers(3.3, "frame,id,x,y"), {"fps": 1}),
    ],
)
def test_feet_do_not_pass_as_metres(content, options, load):
    with pytest.raises(ValueError, match=r"names no unit of length.*unit="):
        load(content, **options)
    metres = load(content, unit="m", **options).size[0]
    assert load(content, unit="ft", **options).size[0] == pytest.approx(0.3048 * metres)
    assert load(content, check_speeds=False, **options).size[0] == metres


@pytest.mark.parametrize(
    "content", [walkers(1.8), walkers(3.3, "time,id,x_m,y_m"), "0 0 0 10 33 0\n0 0 5 10 33 5\n"]
)
def test_walkers_and_runners_in_a_named_unit_are_read(content, load):
    assert load(content).people == 2


@pytest.fixture
def shifting(load):
    """Two people keep to y = 0 and 2 m for 100 s, and then two others to y = 14 and 16 m."""
    rows = [
        f"{t + 100 * half},{2 * half + person},{abs(t % 20 - 10)},{14 * half + 2 * person}"
        for half in range(2)
        for person in range(2)
        for t in range(101)
    ]
    return load("\n".join(["time,id,x,y", *rows]))


def table(trace):
    policies = {name: name for name in ("best-fixed", "chase", "two-timescale")}
    options = {"episodes": 1, "steps": 2, "references": False, "verbose": False}
    return pass_gym.compare(policies, replace(ROOM, mobility=trace), **options).latex()


def test_best_fixed_is_fitted_to_what_a_part_left_out(shifting):
    def layout(part):
        return np.array(baselines.make_policy("best-fixed", replace(ROOM, mobility=part)).initial_layout)

    early, late = shifting.between(0, 100), shifting.between(100, 200)
    assert (layout(early) > 15).all() and (layout(late) < 5).all()
    assert (layout(shifting.between(50, 200).between(50, 150)) < 5).all()
    assert "Fitted to the recording" not in table(late)


def test_without_such_a_part_its_row_is_marked(shifting):
    for trace in shifting, shifting.between(0, 200), shifting.between(1, 200):
        assert "Fitted to the recording that they are scored on: best-fixed, two-timescale." in table(trace)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ([], (7, 8, 0.4)),
        (["--size-y", 30, "--block-duration", 10], (7, 30, 10)),
        (["--scenario", "hall"], (40, 40, 10)),
    ],
)
def test_the_commands_take_the_region_and_the_block_from_it_unless_given(flags, expected, command, tmp_path):
    (tmp_path / "walk.csv").write_text(walkers(1))
    quick = "--policies random --episodes 1 --max-episode-steps 1 --workers 1 --num-users 2 --out ."
    status, printed = command("compare", "--trace", "walk.csv", *quick.split(), *flags)
    assert status == 0, printed
    config = pass_gym.load_comparison(tmp_path).config
    assert (config["size_x"], config["size_y"], config["block_duration"]) == pytest.approx(expected, abs=0.11)
