import dataclasses
import hashlib
import json
import math

import numpy as np
import pytest
from support import rest, started

from pass_gym import BENCHMARK_ROOMS, Config, draw_room
from pass_gym._benchmark.rooms import room_from
from pass_gym._settings.config import DEFAULTS, describe

ROOMS = [draw_room(seed) for seed in range(400)]


def digest(rooms):
    """Without the settings at their defaults, of which later releases may have more."""
    default = describe(Config())
    own = [{key: value for key, value in describe(room).items() if value != default[key]} for room in rooms]
    return hashlib.sha256(json.dumps(own, sort_keys=True).encode()).hexdigest()[:16]


def bound_within_a_slot(room):
    together = room.users_per_slot or room.num_users
    snr = (
        10 ** ((room.power_dbm - room.noise_dbm) / 10) * (room.wavelength / (4 * math.pi * room.height)) ** 2
    )
    return math.log2(1 + snr * room.num_waveguides * room.antennas_per_waveguide / together)


def test_rooms_never_change():
    assert (digest(ROOMS), digest(BENCHMARK_ROOMS.values())) == ("201ed5ced1d30a15", "283081feae0b6ba6")
    with pytest.raises(TypeError):
        BENCHMARK_ROOMS["office"] = Config()


def test_every_drawn_room_can_be_played():
    for room in [*ROOMS, *BENCHMARK_ROOMS.values(), draw_room(2**70)]:
        env, _ = started(config=room)
        assert env.step(rest(env))[1] > 0


@pytest.mark.parametrize(
    ("measure", "low", "high"),
    [
        (lambda room: room.num_waveguides, 2, 16),
        (lambda room: room.num_users, 1, 12),
        (lambda room: room.height, 2.5, 10),
        (lambda room: room.size_y / room.height, 3, 16),
        (lambda room: room.size_x / room.size_y, 0.5, 2),
        (lambda room: room.waveguide_speed, 0.4, 4),
        (lambda room: room.block_duration, 4, 20),
        (lambda room: room.user_speed, 0.1, 1.4),
        (lambda room: room.dwell_time, 80, 1500),
        (bound_within_a_slot, 4, 15),
    ],
)
def test_the_draws_fill_their_ranges(measure, low, high):
    values = [measure(room) for room in ROOMS]
    assert 0.99 * low <= min(values) < 1.06 * low
    assert 0.94 * high < max(values) <= 1.01 * high


def test_the_kinds_of_room_have_their_shares():
    kinds = [
        (
            *(bool(room.obstacles), bool(room.users_per_slot), room.user_distribution == "hotspot"),
            *(room.mobility == "relocating", room.mobility == "gauss-markov"),
        )
        for room in ROOMS
    ]
    assert np.mean(kinds, axis=0) == pytest.approx([0.25, 0.2, 0.35, 0.55, 0.15], abs=0.06)


@pytest.mark.parametrize(
    "settings",
    [
        {"num_users": 40},
        {"num_users": 20, "users_per_slot": None},
        {"users_per_slot": 8},
        {"num_waveguides": 1},
        {"num_waveguides": 100, "size_y": 10.0},
        {"size_x": 2.0, "size_y": 4.0},
        {"size_y": 20.0, "min_waveguide_gap": 2.0},
        {"size_y": 3.0, "min_waveguide_gap": 2.0, "users_per_slot": 8},
        {"size_x": 2.0, "min_antenna_gap": 1.5},
        {"size_x": 2.0, "antenna_pitch": 1.0},
        {"wavelength": 30.0},
        {"num_waveguides": 2, "users_per_slot": 4},
        {"height": 5e4},
        {"height": 0.5, "wavelength": 0.1},
        {"obstacles": ((30.0, 40.0, 35.0, 90.0, 12.0),)},
        {"movable_waveguides": (0, 19), "min_waveguide_gap": 3.0},
        {"antenna_pitch": 9.0, "precoder": "mrt", "objective": np.sum},
        {"mobility": "static", "user_distribution": "horizontal", "power_dbm": 3.0},
    ],
    ids=lambda settings: "-".join(settings),
)
def test_given_settings_stay_and_the_rest_suits_them(settings):
    for seed in range(40):
        room = draw_room(seed, **settings)
        assert {name: getattr(room, name) for name in settings} == settings
        started(config=room)


def test_a_room_is_drawn_to_hold_a_trace(load):
    trace = load(
        "".join(f"{25 * t} {who} {40 * who + t} {30 * who}\n" for t in range(9) for who in (1, 2)), fps=25
    )
    for seed in range(40):
        room = draw_room(seed, mobility=trace)
        assert room.num_users <= 2 and room.size_x >= 48 and room.size_y >= 30


def test_draws_that_fitted_the_given_settings_in_0_3_0_are_the_same():
    given = {"size_y": 20, "min_waveguide_gap": 2}
    rooms = [draw_room(seed, **given) for seed in range(150) if ROOMS[seed].num_waveguides <= 11]
    assert (len(rooms), digest(rooms)) == (125, "9aa79aa2258ff662")


def test_a_setting_that_nothing_depends_on_changes_nothing_else():
    assert draw_room(7, waveguide_speed=9) == dataclasses.replace(ROOMS[7], waveguide_speed=9)


def test_the_benchmarks_drawn_rooms_come_from_seeds_that_are_refused():
    seeds = [-1, -2, -3, -4, -5, -6, -7, -8, -10, -11, -13, -14, -18, -26, -28, -32]
    assert [room_from(seed, {}) for seed in seeds] == list(BENCHMARK_ROOMS.values())[:16]
    assert len(BENCHMARK_ROOMS) == 24
    with pytest.raises(ValueError, match="kept for the benchmark"):
        draw_room(-1)


def test_bad_arguments_are_refused():
    with pytest.raises(ValueError, match="whole number"):
        draw_room(1.5)
    with pytest.raises(ValueError, match="power_dbm"):  # no power can make up for such noise
        draw_room(0, noise_dbm=300)
    with pytest.raises(TypeError, match="Did you mean 'num_users'"):
        draw_room(0, num_user=2)
    for name in DEFAULTS:
        with pytest.raises(ValueError, match=name):
            draw_room(0, **{name: "many"})
