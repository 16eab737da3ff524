import numpy as np
import pytest
import twin_link
from support import tracks

import pass_gym
from pass_gym import SCENARIOS, Placement, baselines
from pass_gym.wrappers import AimedAntennas

ROOM = SCENARIOS["warehouse"]


@pytest.mark.parametrize(
    "make",
    [
        lambda: baselines.make_policy("lookahead", ROOM),
        lambda: baselines.make_policy("dense-fpw", ROOM),
        lambda: pass_gym.with_wrappers(lambda _: np.random.uniform(-1, 1, 9), AimedAntennas),
    ],
    ids=["batched", "with its own layout", "wrapped and random"],
)
def test_a_record_holds_the_blocks_of_compares_episodes(make):
    options = {"episodes": 3, "steps": 5, "seed": 7, "search_effort": 1}
    arrays = pass_gym.record(make(), ROOM, **options)
    rows = pass_gym.compare({"it": make()}, ROOM, references=False, verbose=False, **options).rows
    assert arrays["reward"].mean(axis=1) == pytest.approx([row["reward"] for row in rows])
    assert arrays["reward"] == pytest.approx((1 - arrays["delay"] / 10) * arrays["rates"].min(axis=2))
    np.testing.assert_array_equal(arrays["users"][2], tracks(5, 9, config=ROOM))
    placement = Placement(arrays["waveguides"][2, 3], arrays["antennas"][2, 3])
    assert arrays["rates"][2, 3] == pytest.approx(
        twin_link.user_rates(ROOM, placement, arrays["users"][2, 3])
    )


@pytest.mark.parametrize(
    ("policy", "options", "message"),
    [
        (3, {}, "must be an object with `predict`"),
        (print, {"steps": 0}, "steps must be"),
        (print, {"episodes": 10**9}, "Record fewer episodes"),
    ],
)
def test_bad_input_is_refused_at_once(policy, options, message):
    with pytest.raises(ValueError, match=message):
        pass_gym.record(policy, **options)
