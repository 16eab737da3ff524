import math
import pickle

import numpy as np
import pytest
from support import tracks

from pass_gym import Config

# One walks along y = 0 at 1 m/s for 10 s. One walks along y = 6 at 2 m/s from 8 s to 12 s, leaves, and is
# back from 30 s to 34 s.
ROWS = [(t, 1, t, 0) for t in range(11)]
ROWS += [(start + t, 2, 12 + 2 * t, 6) for start in (8, 30) for t in range(5)]


@pytest.fixture
def trace(load):
    return load("t,id,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in ROWS))


def facts(trace):
    return trace.people, trace.duration, trace.size, trace.most_present, trace.median_speed


def walked(trace):
    return tracks(80, mobility=trace, num_users=1, block_duration=0.07, size_x=30, size_y=10)[:, 0]


def test_a_part_keeps_its_place_and_is_cut_between_samples(trace):
    for part in trace.between(2.5, 4.25), trace.between(2, 9).between(0.5, 2.25):
        x, y = walked(part).T  # the whole scene, of 20 m by 6 m, has its corner at (5, 2)
        np.testing.assert_allclose(y, 2)
        assert 7.5 <= x.min() < 7.571
        assert 9.179 < x.max() <= 9.25
        assert set(np.diff(x).round(6)) == {0.07, -1.68}


def test_a_part_reports_its_own_people_and_speed(trace):
    assert facts(trace.between(0, 8)) == (1, 8, (20, 6), 1, 1)
    assert facts(trace.between(9, 34)) == (2, 25, (20, 6), 2, 2)
    assert facts(trace.between(10, 34)) == (1, 24, (20, 6), 1, 2)
    with pytest.raises(ValueError, match="never has more than 1"):
        Config(mobility=trace.between(0, 8), num_users=2)


def test_the_whole_is_unchanged_and_is_its_own_longest_part(trace):
    before = walked(trace)
    whole = trace.between(0, 34.0001)
    assert facts(whole) == facts(trace) == (2, 34, (20, 6), 2, 1)
    np.testing.assert_array_equal(walked(whole), before)
    np.testing.assert_array_equal(walked(trace), before)


def test_a_part_has_an_identity_of_its_own_that_a_pickle_keeps(trace):
    part = trace.between(0, 4)
    restored = pickle.loads(pickle.dumps(part))
    models = part, trace.between(0.0, np.float32(4)), restored, trace.between(4, 8), trace
    first, *others = (Config(mobility=one, num_users=1) for one in models)
    assert [first == other for other in others] == [True, True, False, False]
    assert len({one.description for one in models}) == 3
    np.testing.assert_array_equal(walked(restored), walked(part))


@pytest.mark.parametrize(
    ("start", "end", "message"),
    [
        *((*ends, "0 <= start < end <= 34") for ends in [(5, 5), (6, 5), (-1, 5), (0, 35), (34, 34.0001)]),
        (1.7e9, math.inf, "seconds from its beginning"),
        (math.nan, 5, "start must be a number"),
        (0, "5", "end must be a number"),
        (12, 30, "Nobody is in the trace from 12 s to 30 s"),
    ],
)
def test_a_bad_range_is_refused(trace, start, end, message):
    with pytest.raises(ValueError, match=message):
        trace.between(start, end)
