import dataclasses

import gymnasium as gym
import numpy as np
import pytest
from support import AUTO_ID, ENV_ID, in_turns, started

from pass_gym import SCENARIOS, Config, Placement

HALL = {
    **{"num_waveguides": 4, "num_users": 2, "size_x": 40, "size_y": 40, "height": 3, "power_dbm": 10},
    **{"noise_dbm": -70, "user_distribution": "random", "mobility": "random-waypoint", "user_speed": 0.3},
}
RACKS = [
    *[(6, 5, 22, 7, 4.5), (26, 5, 42, 7, 4.5), (6, 11, 22, 13, 4.5), (26, 11, 42, 13, 4.5)],
    *[(6, 17, 22, 19, 4.5), (26, 17, 42, 19, 4.5), (6, 23, 22, 25, 4.5), (26, 23, 42, 25, 4.5)],
]
RELEASED = {
    "paper": {},
    "hall": HALL,
    "starter": {**HALL, "num_waveguides": 1, "antennas_per_waveguide": 1, "num_users": 1},
    "warehouse": {
        **{"num_waveguides": 4, "num_users": 3, "size_x": 48, "size_y": 30, "height": 6, "power_dbm": 10},
        **{"waveguide_speed": 1, "user_distribution": "random", "dwell_time": 120, "obstacles": RACKS},
    },
    "crowd": {
        **{"num_waveguides": 6, "num_users": 12, "users_per_slot": 3, "size_x": 40, "size_y": 40},
        **{"height": 3, "power_dbm": 20, "noise_dbm": -80, "dwell_time": 300},
    },
    "downloads": {
        **{**HALL, "num_waveguides": 2, "num_users": 8, "users_per_slot": 2, "power_dbm": 16},
        **{"mobility": "relocating", "user_speed": 1, "task": "traffic"},
    },
    "low-energy": {
        **{**HALL, "power_dbm": 36, "motor_energy_per_m": 0.5},
        "task": {"name": "energy-efficiency", "control": "power", "min_rate": 5},
    },
}
RELEASED["real-time"] = {**RELEASED["warehouse"], "block_duration": 1, "continuous_walking": True}
RELEASED["clutter"] = {**RELEASED["warehouse"], "obstacles": (), "clutter": 30, "height": 3, "noise_dbm": -75}
RELEASED["clutter"] |= {"waveguide_speed": 0.3, "block_duration": 2}


def test_the_scenarios_never_change():
    assert dict(SCENARIOS) == {name: Config(**settings) for name, settings in RELEASED.items()}
    with pytest.raises(TypeError):
        SCENARIOS["hall"] = Config()


@pytest.mark.parametrize("env_id", [ENV_ID, AUTO_ID])
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_other_settings_win_over_the_scenario(env_id, make):
    env = make(env_id, scenario="warehouse", height=10, obstacles=RACKS[:1])
    assert env.unwrapped.config == dataclasses.replace(SCENARIOS["warehouse"], height=10, obstacles=RACKS[:1])


def test_boxes_may_come_as_an_array():
    assert {Config(obstacles=np.array(RACKS)): 1}[Config(obstacles=RACKS)] == 1


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"obstacles": [(8, 1, 2, 5, 1)]}, r"obstacles\[0\] .* upside down .* x0 < x1"),
        ({"obstacles": [RACKS[0], (1, 8, 2, 5, 1)]}, r"obstacles\[1\] .* upside down"),
        ({"obstacles": [(1, 1, 2, 5, 0)]}, "a height above 0"),
        ({"obstacles": [(1, 1, 2, 101, 1)]}, "outside the region. Keep .* size_y=100"),
        ({"obstacles": [(-1, 1, 2, 5, 1)]}, "outside the region"),
        ({"obstacles": [(1, 1, 2, 5, 10)]}, "as high as the waveguides.* lower than height=10"),
        ({"obstacles": [(1, 1, 2, np.nan, 1)]}, r"obstacles\[0\] must be a number"),
        ({"obstacles": (1, 1, 2, 5, 1)}, "a list of boxes"),
        ({"obstacles": [(1, 1, 2, 5)]}, r"each \(x0, y0, x1, y1, height\)"),
        ({"obstacles": RACKS[:1] * 257}, "at most 256"),
        ({"obstacle_loss_db": -20}, "obstacle_loss_db must be a number from 0"),
        ({"antenna_pitch": 40}, "leaves 3 positions .* Lower antenna_pitch"),
        ({"antenna_pitch": 20, "min_antenna_gap": 21}, "leaves 3 positions 40 m apart"),
        ({"antenna_pitch": 0}, "antenna_pitch must be a positive number"),
        ({"precoder": "optimal", "power_allocation": "equal"}, "Set power_allocation='max-min'"),
        ({"precoder": "optimal", "objective": "sum-rate"}, "Set power_allocation='max-min'"),
        ({"precoder": "mrt", "power_allocation": "water-filling"}, "Set precoder='zf'"),
        ({"rate_model": in_turns, "precoder": "mrt"}, "Leave both out"),
        ({"rate_model": in_turns, "power_allocation": "equal"}, "Leave both out"),
        ({"rate_model": "noma"}, "Pass a function"),
        ({"objective": "sum_rate"}, "Did you mean 'sum-rate'"),
        ({"objective": 3}, "a function from the K rates"),
        ({"precoder": "ZF"}, "Did you mean 'zf'"),
        ({"num_waveguides": 6, "num_users": 7}, "Set users_per_slot to at most 6"),
        ({"num_waveguides": 2, "users_per_slot": 3}, "3 users in one slot"),
        ({"users_per_slot": 0}, "users_per_slot must be from 1"),
        ({"scenario": "warehose"}, "Did you mean 'warehouse'"),
        ({"scenario": "hall", "config": Config()}, "Pass one of them"),
    ],
)
def test_a_bad_link_is_refused_with_the_mend(settings, message):
    with pytest.raises(ValueError, match=message):
        gym.make(ENV_ID, **settings)


def test_config_points_to_the_scenarios():
    with pytest.raises(TypeError, match=r"SCENARIOS\[name\]"):
        Config(scenario="hall")


def test_reset_options_respect_boxes_and_pitch():
    env, _ = started(scenario="warehouse", antenna_pitch=0.1)
    with pytest.raises(ValueError, match=r"user 1 at \(30, 6\) is inside the box obstacles\[1\].* outside"):
        env.reset(options={"users": [[1, 1], [30, 6], [2, 2]]})
    antennas = np.tile([0.3, 0.4, 7.7, 48], (4, 1))
    env.reset(options={"placement": Placement(np.arange(4), antennas.astype(np.float32))})
    np.testing.assert_allclose(env.unwrapped.placement.antennas, antennas, rtol=1e-12)
    antennas[2, 2] = 7.75
    with pytest.raises(ValueError, match=r"antennas\[2, 2\] = 7.75 m.* multiples of antenna_pitch"):
        env.reset(options={"placement": Placement(np.arange(4), antennas)})
