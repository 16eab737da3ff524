import copy
import random

import numpy as np
import pytest
from support import read_rows, rest, started, tracks

import pass_gym
from pass_gym import Config, baselines, load_trace

# Person i walks along y = 2i at 1 + i/4 m/s, from second 2i for 12 s. Frames are at 4 a second.
SAMPLES = [(8 * i + 2 * s, i, (1 + i / 4) * s / 2, 2.0 * i) for i in range(5) for s in range(25)]


def table(header="time,id,x,y", row="{t},{id},{x},{y}", samples=SAMPLES, scale=1):
    lines = [row.format(f=f, t=f / 4, ms=250 * f, id=i, x=x * scale, y=y * scale) for f, i, x, y in samples]
    return "\n".join([header] * bool(header) + lines) + "\n"


def walked(trace, seed=0, users=2, steps=60):
    return tracks(steps, seed, mobility=trace, num_users=users, block_duration=0.3, size_x=30, size_y=10)


def test_what_a_trace_reports(load):
    trace = load(table())
    assert (trace.people, trace.duration, trace.size, trace.most_present, trace.median_speed) == (
        5,
        20,
        (24, 8),
        5,
        1.5,
    )


FORMS = {
    "byte-order mark": (table().encode("utf-8-sig"), {}),
    "utf-16": (table().replace("\n", "\r\n").encode("utf-16"), {}),
    "utf-16, big-endian": (("\ufeff" + table()).encode("utf-16-be"), {}),
    "code page": (("Fußgänger, Jülich\n" + table()).encode("cp1252"), {}),
    "old mac": (table().replace("\n", "\r"), {}),
    "decimal commas": (table().replace(",", ";").replace(".", ","), {}),
    "quoted decimal commas": (table(row='"{t}","{id}","{x}","{y}"').replace(".", ","), {}),
    "letter case and spaces": (table(" Time , ID , X , Y", "{t} , {id} , {x} , {y}"), {}),
    "title and empty rows": ("Run 3, 4, 5 of 2020\n,,,\n\n" + table().replace("\n", "\n,,,\n\n"), {}),
    "unsorted": (table(samples=random.Random(0).sample(SAMPLES * 2, 250)), {}),
    "other columns and names": (
        table("note\tpos_y\tPedestrian ID\tpos_x\tt", '"a\tb"\t{y}\tp{id}\t{x}\t{t}'),
        {},
    ),
    "units in the header": (table("time_ms,id,x (cm),y [cm]", "{ms},{id},{x},{y}", scale=100), {}),
    "frames": (table("frame,track_id,x,y", "{f},{id},{x},{y}"), {"fps": 4}),
    "clock times": (table(row="2020-01-01T10:00:{t:06.3f},{id},{x},{y}"), {}),
    "eth": (table("", "{f}.0\t{id}.0\t{x}\t{y}"), {"fps": 4}),
    "eth with a trailing tab": (table("", "{f}\t{id}\t{x}\t{y}\t"), {"fps": 4}),
    "eth with decimal commas": (table("", "{f} {id} {x} {y}").replace(".", ","), {"fps": 4}),
    "jülich": (
        table("# framerate: 4 fps\n\n# id frame x/cm y/cm z/cm", "{id}\t{f}\t{x}\t{y}\t170", scale=100),
        {},
    ),
    "jülich with a note": (
        table(
            "#framerate: 4.00\n#X,Y,Z: coordinates (in mm)\n#ID FR X Y Z", "{id} {f} {x} {y} 0", scale=1000
        ),
        {},
    ),
    "bare jülich": (table("", "{id} {f} {x} {y} 170", scale=100), {"fps": 4, "unit": "cm"}),
    "columns in order": (table("", "{f} {id} {x} 0 {y} 0 0 0"), {"fps": 4, "columns": "frame,id,x,z,y"}),
    "columns by name": (
        table("when,who,east,north"),
        {"columns": {"time": "when", "id": "who", "x": "east", "y": "north"}},
    ),
    "columns over a strange header": (table("when,who,east,north"), {"columns": ["time", "id", "x", "y"]}),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_file_as_people_save_it_reads_like_a_clean_one(load, form):
    content, options = FORMS[form]
    np.testing.assert_allclose(walked(load(content, **options)), walked(load(table())), atol=1e-9)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "no rows of data"),
        (b"PK\x03\x04\x00\x00\x08\x08\xff\xfe\x01", {}, "not a text file"),
        (table("frame,id,x,y"), {}, "fps="),
        (table(), {"fps": 4}, "does not apply"),
        (table(scale=100), {}, "150 m/s, which is implausible.*unit="),
        (table(), {"unit": "cm"}, "implausible"),
        (table("time,id,x (px),y (px)"), {}, "unit="),
        (table(), {"unit": "cubits"}, "Unknown unit"),
        (table("when,who,east,north"), {}, "line 1: cannot find.*columns="),
        (table("time,id,x,y,pos_x", "{t},{id},{x},{y},0"), {}, "both 'x' and 'pos_x'"),
        (table("", "{f} {id} {x} {y} 0 0 0 0"), {"fps": 4}, "order of the 8 columns is unclear.*columns="),
        (table(), {"columns": "time,x,y"}, "must have id"),
        (table(), {"columns": "time,id,z,x,y"}, "does not fit the 4 columns"),
        (table() + "3,9,abc,1\n", {}, "line 127: x is 'abc'"),
        (table() + "#DIV/0!,9,1,1\n", {}, "line 127: time is '#DIV/0!'"),
        (table() + "900,Total,70,80\n", {}, "line 127: 'Total' is no id"),
        (table() + "3,9,nan,1\n", {}, "line 127: x is 'nan'"),
        (table() + "3,,1,1\n", {}, "line 127: the id is missing"),
        (table() + "3,9,1\n", {}, "line 127: 3 values where 4"),
        (table() + "3,9,1,5,2\n", {}, "line 127: 5 values.*decimal commas"),
        (table() + '3,9,"1,234",2\n', {}, "line 127: '1,234' has a comma"),
        (table() + '3,9,"1,2\n4,9,1,2\n', {}, "line 127: .*quotation"),
        (table() + "0,0,5,5\n", {}, "line 127: .* same time on line 2"),
        (table("", "{id} {f} {x} {y} 1.7") + "9 1 2.5 7", {"fps": 4}, "line 126: 4 values where 5"),
        ("time,id,x,y\n0,1,2,3\n", {}, "nobody appears at two"),
        pytest.param("\n" * 5_000_001, {}, "limit of 5,000,000 lines", id="long"),
    ],
    ids=lambda value: "" if not isinstance(value, str) or "\n" in value else value,
)
def test_an_unclear_file_is_refused_with_its_cause(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(10**9)
    with pytest.raises(ValueError, match="limit of 400 MB"):
        load_trace(tmp_path / "huge.csv")


def test_users_follow_distinct_people_between_samples(load):
    users = walked(load(table()), steps=200)
    lanes, steps = (
        (users[..., 1] - 1) / 2,
        np.diff(users[..., 0], axis=0),
    )  # the scene is centred: y + 1, x + 3
    np.testing.assert_allclose(lanes, lanes.round(), atol=1e-9)
    assert 3 <= users[..., 0].min() < users[..., 0].max() <= 27
    following = np.isclose(steps, 0.3 * (1 + lanes[1:] / 4)) & (np.diff(lanes, axis=0) == 0)
    assert following.mean() > 0.75
    assert not (following.all(axis=1) & (lanes[1:, 0] == lanes[1:, 1])).any()


def test_with_too_few_people_users_stand_until_the_trace_starts_over(load):
    env, observation = started(mobility=load(table()), num_users=5, block_duration=1)
    walkers = []
    for _ in range(45):
        scene = pass_gym.read_observation(env.unwrapped.config, observation)
        walkers.append(int(scene.velocities.any(axis=1).sum()))
        observation = env.step(rest(env))[0]
        if walkers[-1] == 1 and walkers[-2] == 2:
            assert (scene.rest_times > 0.5).sum() == 4
    assert walkers[0] == 5
    assert set(walkers) == {1, 2, 3, 4, 5}
    assert walkers[:20] == walkers[20:40]


def test_a_long_gap_is_an_absence_and_not_a_slow_walk(load):
    again = [(f + 400, i, x, y) for f, i, x, y in SAMPLES[:25]]
    with pytest.warns(UserWarning, match="never changes"):
        trace = load(table(samples=SAMPLES[:25] + again))
    users = tracks(250, mobility=trace, num_users=1, block_duration=0.5)
    steps = np.abs(np.diff(users[:, 0, 0]))
    assert not ((steps > 1e-9) & (steps < 0.49)).any()


def test_the_seed_chooses_the_start_and_copies_continue_alike(load):
    trace = load(table())
    assert len({walked(trace, seed, steps=1).tobytes() for seed in range(5)}) == 5
    env, _ = started(mobility=trace, num_users=2, block_duration=3)
    other = copy.deepcopy(env)
    assert [env.step(rest(env))[1] for _ in range(9)] == [other.step(rest(env))[1] for _ in range(9)]


def test_a_trace_that_does_not_suit_the_config_is_refused(load):
    trace = load(table())
    with pytest.raises(ValueError, match="never has more than 5"):
        Config(mobility=trace)
    with pytest.raises(ValueError, match="size_x to at least 24 and size_y to at least 8"):
        Config(mobility=trace, num_users=2, size_x=20)
    with pytest.raises(ValueError, match="leave out the reset option"):
        started(mobility=trace, num_users=1, options={"users": [[1, 1]]})


@pytest.mark.usefixtures("blank_plots")
def test_the_command_takes_a_trace(command, tmp_path, load):
    (tmp_path / "raw.txt").write_text(table("", "{y} {x} {id} {f}", scale=100))
    flags = "--trace raw.txt --columns y x id frame --fps 4 --unit cm --num-users 2 --block-duration 0.5"
    flags += " --size-x 30 --size-y 20"
    assert command("compare", "--policies", "random", "--episodes", 1, *flags.split())[0] == 0
    config = Config(mobility=load(table()), num_users=2, block_duration=0.5, size_x=30, size_y=20)
    expected = pass_gym.compare({"random": baselines.make_policy("random", config)}, config, episodes=1)
    assert float(read_rows("results/compare/results.csv")[0]["reward"]) == pytest.approx(
        expected.rows[0]["reward"]
    )
