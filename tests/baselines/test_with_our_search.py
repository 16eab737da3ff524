import dataclasses

import numpy as np
import pytest
from support import AUTO_ID, started

from pass_gym import SCENARIOS, baselines

CONFIG = dataclasses.replace(SCENARIOS["hall"], user_speed=1)


@pytest.mark.parametrize("name", [name for name in baselines.POLICIES if name.endswith("+search")])
def test_the_scheme_moves_the_waveguides_and_our_search_places_the_antennas(name):
    options = {"period": 3} if "timescale" in name else {}
    scheme = baselines.make_policy(name.removesuffix("+search"), CONFIG, **options)
    both = baselines.make_policy(name, CONFIG, search_effort=3, **options)
    assert both.initial_layout == scheme.initial_layout
    env, observation = started(config=CONFIG)
    searching, _ = started(env_id=AUTO_ID, config=CONFIG, search_effort=3)
    theirs = ours = None
    for _ in range(7):
        (moves, theirs), (action, ours) = scheme.predict(observation, theirs), both.predict(observation, ours)
        np.testing.assert_array_equal(action[:5], moves[:5])
        observation, reward, *_ = env.step(action)
        assert reward == pytest.approx(searching.step(moves[:5])[1], abs=0.02)
