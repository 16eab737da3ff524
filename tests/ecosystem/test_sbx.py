"""Models of SBX, which is Stable-Baselines3 on JAX: `make ecosystem`."""

import pytest
import sbx
from stable_baselines3.common.env_util import make_vec_env
from support import reward_by_hand

import pass_gym

HALL_ID, STEPS = "MovableWaveguidePASS-Hall-v0", 8


def reward(policy):
    options = {"episodes": 1, "seed": 0, "steps": STEPS, "references": False, "verbose": False}
    return pass_gym.compare({"mine": policy}, HALL_ID, **options).rows[0]["reward"]


@pytest.mark.parametrize("algorithm", [sbx.PPO, sbx.SAC])
def test_a_file_is_refused_with_a_mend_that_earns_what_a_loop_does(algorithm, tmp_path):
    model = algorithm("MlpPolicy", make_vec_env(HALL_ID), seed=0)
    model.save(tmp_path / "mine.zip")
    with pytest.raises(ValueError, match=r"model of SBX.*sbx\.PPO\.load"):
        reward(tmp_path / "mine.zip")
    expected = reward_by_hand(model, make_vec_env(HALL_ID), 0, STEPS)
    assert reward(algorithm.load(tmp_path / "mine.zip")) == pytest.approx(expected, abs=1e-4)
