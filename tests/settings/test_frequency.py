import dataclasses
from pathlib import Path

import gymnasium as gym
import pytest
from scipy import constants
from support import ENV_ID, SMALL_FLAGS

import pass_gym
from pass_gym import Config

pytestmark = pytest.mark.usefixtures("blank_plots")

AT_28_GHZ = pytest.approx(constants.c / 28e9, rel=1e-12)
COMPARE = (
    "compare",
    *SMALL_FLAGS,
    "--policies",
    "random",
    "--episodes",
    2,
    "--max-episode-steps",
    1,
    "--out",
    "out",
)


def test_a_frequency_stands_for_a_wavelength():
    env = gym.make(ENV_ID, scenario="hall").unwrapped
    env.configure(frequency_ghz=28)
    env.reset()
    for config in (
        env.config,
        Config(frequency_ghz=28),
        dataclasses.replace(Config(), frequency_ghz=28),
        pass_gym.draw_room(0, frequency_ghz=28),
        gym.make(ENV_ID, scenario="hall", frequency_ghz=28).unwrapped.config,
        gym.make(ENV_ID, config=Config(wavelength=0.05), frequency_ghz=28).unwrapped.config,
        gym.make_vec(ENV_ID, 2, config={"frequency_ghz": 28}).unwrapped.config,
    ):
        assert config.wavelength == AT_28_GHZ


@pytest.mark.parametrize(
    ("text", "flags"),
    [
        ("", ["--frequency-ghz", 28]),
        ("frequency_ghz = 28", []),
        ("wavelength = 0.05", ["--frequency-ghz", 28]),
        ("frequency_ghz = 5", ["--wavelength", constants.c / 28e9]),
    ],
)
def test_flags_and_files_take_it_and_a_flag_wins(text, flags, command):
    Path("room.toml").write_text(f"height = 3\n{text}")
    assert command(*COMPARE, "--config", "room.toml", *flags)[0] == 0
    assert pass_gym.load_comparison("out").config.wavelength == AT_28_GHZ


def test_both_together_are_refused(command):
    with pytest.raises(ValueError, match="only one"):
        gym.make(ENV_ID, frequency_ghz=28, wavelength=0.01)
    with pytest.raises(ValueError, match="only one"):
        Config(frequency_ghz=28, wavelength=0.02)
    Path("room.toml").write_text("frequency_ghz = 28\nwavelength = 0.01")
    for flags in ["--config", "room.toml"], ["--frequency-ghz", 28, "--wavelength", 0.01]:
        status, printed = command(*COMPARE, *flags)
        assert status != 0 and "only one" in printed


@pytest.mark.parametrize("frequency", [0, -28, 28e9, float("nan"), "28"])
def test_a_frequency_that_is_none_is_refused_by_its_name(frequency):
    with pytest.raises(ValueError, match="frequency_ghz"):
        gym.make(ENV_ID, frequency_ghz=frequency)


def test_a_config_gives_its_frequency_back_and_either_name_changes_it():
    config = Config(frequency_ghz=28)
    assert (config.frequency_ghz, Config(wavelength=constants.c / 5e9).frequency_ghz) == (28, 5)
    assert dataclasses.replace(config, height=3).wavelength == config.wavelength
    assert dataclasses.replace(config, wavelength=0.05).wavelength == 0.05
    assert dataclasses.replace(Config(), frequency_ghz=config.frequency_ghz) == config


def test_a_subclass_takes_it_too():
    @dataclasses.dataclass(frozen=True, kw_only=True, eq=False)
    class Low(Config):
        height: float = 3

    assert Low(frequency_ghz=28).wavelength == AT_28_GHZ
    assert dataclasses.replace(Low(frequency_ghz=28), wavelength=0.05).wavelength == 0.05


def test_assigning_it_to_an_env_is_refused():
    with pytest.raises(ValueError, match=r"configure\(frequency_ghz="):
        gym.make(ENV_ID).unwrapped.frequency_ghz = 28
