"""What positioning systems and pandas write."""

import re
from pathlib import Path

import numpy as np
import pytest
from support import tracks

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ALONE, PAIR = (1, 5, 3, 4, 1), (2, 5, 5, 4, 1)


def logger(name):
    return (Path(__file__).with_name("loggers") / f"{name}.csv").read_text()


def facts(trace):
    return pytest.approx((trace.people, trace.duration, *trace.size, trace.median_speed), abs=1e-5)


def pair(per_second, origin=0, per_metre=1, header="timestamp,id,x,y", rate=2):
    """Two people walk at 1 m/s for 5 s, in 5 m by 4 m."""
    rows = [
        f"{origin + step * per_second / rate:.15g},{who},{x * per_metre:g},{y * per_metre:g}"
        for step in range(5 * rate + 1)
        for who, x, y in [(1, step / rate, 0), (2, 1 + 0.6 * step / rate, 0.8 * step / rate)]
    ]
    return "\n".join([header, *rows])


def alone(header, row):
    rows = [
        row.format(i=i, t=i / 2, x=round(1 + 0.3 * i, 1), y=round(0.4 * i, 1), odd=i % 2) for i in range(11)
    ]
    return "\n".join([header, *rows])


def test_milliseconds_since_1970_do_not_hide_millimetres(load):
    trace = load(logger("epoch_ms"), unit="mm")
    assert (facts(trace), "time in ms since 1970" in trace.reading) == (PAIR, True)
    with pytest.raises(ValueError, match=r"1e\+03 m/s.*unit="):
        load(logger("epoch_ms"))


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("date", [10**9, 17 * 10**8, 4 * 10**9])
def test_times_since_1970_in_any_unit(load, per_second, date):
    assert facts(load(pair(per_second, date * per_second))) == PAIR


def test_a_named_unit_of_time_holds_unless_no_clock_could_show_it(load):
    assert facts(load(pair(10**6, 17 * 10**11, header="time_us,id,x,y"))) == PAIR  # 20 days since power-on
    for content in pair(1000, 17 * 10**11, 1000, "time_s,id,x,y"), pair(1000, 6 * 10**13, 1000):
        with pytest.raises(ValueError, match=r"line 22: .*thousands of years.*time_ms"):
            load(content)


def test_errors_that_cancel_in_the_speed_are_found_by_the_scale(load):
    for origin in 0, 17 * 10**8:  # 20 days in ms look like a date in s
        with pytest.raises(ValueError, match=r"500 s apart.*5000 m across.*time_ms.*unit="):
            load(pair(1000, origin, 1000))
    with pytest.raises(ValueError, match=r"implausible.*time_ms"):
        load(pair(1000, 0, 1000), unit="mm")
    for content in pair(1000, 0, 1000, rate=100), pair(100, 0, 100), pair(1 / 3600, 0, 0.0005):
        with pytest.raises(ValueError, match="names no units"):
            load(content)
    assert facts(load(pair(1000, 0, 1000), columns="time_ms,id,x_mm,y_mm")) == PAIR
    for options in {"unit": "m"}, {"columns": "time_s,id,x,y"}, {"check_speeds": False}:
        assert facts(load(pair(1000, 0, 1000), **options)) == (2, 5000, 5000, 4000, 1)


LONE_FORMS = {
    "no id": (logger("one_person"), {}),
    "index": (logger("index_column"), {}),
    "index with tabs": (logger("index_column").replace(",", "\t"), {}),
    "index saved twice": (alone(",Unnamed: 0,time,x,y", "{i},{i},{t},{x},{y}"), {}),
    "index of R": (alone('"","time","x","y"', '"{i}",{t},{x},{y}'), {}),
    "index beside an id": (alone(",time,id,x,y", "{i},{t},7,{x},{y}"), {}),
    "decimal commas": (logger("one_person").replace(",", ";").replace(".", ","), {}),
    "title and units": (alone("x y over time\ntime x y\ns m m", "{t} {x} {y}"), {}),
    "names in a comment": (alone("# time x y z", "{t} {x} {y} 1"), {}),
    "other columns": (alone("time,tag,x,y,quality,dop,note", "{t},A7,{x},{y},9{odd},1.{odd}5,"), {}),
    "frames": (alone("frame,x,y", "{i},{x},{y}"), {"fps": 2}),
    "no header": (alone("", "{t} {x} {y}"), {"columns": "time,x,y"}),
    "own names": (alone("t,east,north", "{t},{x},{y}"), {"columns": {"x": "east", "y": "north"}}),
}


@pytest.mark.parametrize("form", LONE_FORMS)
def test_one_person(load, form):
    content, options = LONE_FORMS[form]
    assert facts(load(content, **options)) == ALONE


@pytest.mark.parametrize(("name", "label"), [("tag", "A{odd}"), ("who", "{odd}.0"), ("", "{odd}")])
def test_an_id_of_unknown_name_does_not_make_one_person_of_two(load, name, label):
    content = alone(f"{name},time,x,y", label + ",{t},{x},{y}")
    with pytest.raises(ValueError, match=r"column 1 .* could tell people apart") as caught:
        load(content)
    mends = re.findall(r"columns='(.*?)'", str(caught.value))
    assert [load(content, columns=columns).people for columns in mends] == [2, 1]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (alone("time,x,y", "{i},{t},{x},{y}"), "line 2: 4 values where 3.*row index"),
        (alone(",when,east,north", "{i},{t},{x},{y}"), "line 1: cannot find"),
        (alone("", "{t},{x},{y}"), "one person.*'time,x,y'"),
        (logger("one_person") + "0.0,2.0,2.0\n", "somewhere else at the same time"),
    ],
    ids=["short header", "unknown names", "no header", "two people"],
)
def test_an_unclear_table_without_an_id_is_refused(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


@pytest.mark.parametrize("top", ["# frame who x y", "# time x y", "Positions x and y over time"])
def test_words_above_a_crowd_are_no_header_of_one_person(load, top):
    assert facts(load(pair(2, header=top).replace(",", " "), fps=2)) == PAIR


def test_a_tag_that_is_silent_while_it_stands_stays_present(load):
    trace = load(logger("pause"))
    assert facts(trace) == (2, 30, 30, 8, 1)
    users = tracks(9, mobility=trace.between(6, 24), num_users=2, size_x=30, size_y=8)
    assert np.isclose(users, (4, 4)).all(axis=-1).any(axis=-1).all()


@pytest.mark.parametrize(("moved", "present"), [(0.3, 2), (0.5, 2), (0.51, 1)])
@pytest.mark.parametrize(("unit", "scale"), [("m", 1), ("mm", 1000)])
def test_a_pause_ends_within_half_a_metre(load, moved, present, unit, scale):
    rows = [(t, 1, t, 0) for t in range(31)] + [(t, 2, t, 1) for t in range(3)]
    rows += [(28 + t, 2, 2 + 0.6 * moved + t, 1 + 0.8 * moved) for t in range(3)]
    text = "t,id,x,y\n" + "".join(f"{t},{who},{x * scale},{y * scale}\n" for t, who, x, y in rows)
    assert load(text, unit=unit).between(5, 25).most_present == present


def test_sparse_samples_in_a_small_scene_are_still_read(load):
    trace = load("time,id,x,y\n" + "".join(f"{90 * s},1,{60 * (s % 2)},{s}\n" for s in range(6)))
    assert trace.duration == 450
