import numpy as np
import pytest
from support import started

import pass_gym
from pass_gym import SCENARIOS, baselines

LONE = {"num_waveguides": 1, "num_users": 1, "mobility": "static", "user_distribution": "random", "height": 3}


@pytest.mark.parametrize("scenario", ["hall", "warehouse", "starter"])
def test_it_matches_the_papers_best_where_people_keep_walking(scenario):
    config = SCENARIOS[scenario]
    policies = {name: baselines.make_policy(name, config) for name in ("delay-aware", "lookahead")}
    result = pass_gym.compare(policies, config, episodes=4, steps=50, references=False, verbose=False)
    assert result.summary()["lookahead"]["difference"] > (0 if scenario == "starter" else 0.1)


@pytest.mark.parametrize(
    ("settings", "goes"), [({}, True), ({"motor_energy_per_m": 100, "energy_weight": 1}, False)]
)
def test_it_goes_to_a_user_who_stays_unless_energy_is_too_dear(settings, goes):
    env, observation = started(options={"users": [[20, 90]]}, **LONE, **settings)
    start, policy = (
        env.unwrapped.placement.waveguides[0],
        baselines.make_policy("lookahead", env.unwrapped.config),
    )
    for _ in range(6):
        observation = env.step(policy.predict(observation)[0])[0]
    np.testing.assert_allclose(env.unwrapped.placement.waveguides, 90 if goes else start, atol=0.7)


def test_it_makes_a_long_move_for_users_who_walk_along_the_waveguides():
    settings = {"user_distribution": "horizontal", "mobility": "random-waypoint", "user_speed": 1.4}
    env, observation = started(
        **{**LONE, **settings, "num_waveguides": 2}, block_duration=2, waveguide_speed=0.5
    )
    policy = baselines.make_policy("lookahead", env.unwrapped.config)
    for _ in range(80):
        observation = env.step(policy.predict(observation)[0])[0]
    assert np.abs(env.unwrapped.placement.waveguides - 50).min() < 1.5
