import gzip
import random
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import trace_files
from trace_files import WRITERS, crowd

from pass_gym import load_trace
from pass_gym._base.checks import InputError

SMALL = Path(__file__).with_name("small")
NAMED = {"time": "t", "id": "who", "x": "east_ft", "y": "north_ft"}
OPTIONS = {
    "height_before_y.txt": {"fps": 10},
    "boxes_in_pixels.txt": {"fps": 10, "unit": 0.02},
    "centres.csv": {"fps": 10},
    "feet_in_names.csv": {"columns": NAMED},
    "units_in_names.csv": {"columns": {**NAMED, "time": "stamp_ns"}},
}
FILES = sorted(path.name for path in SMALL.iterdir())
START = "$node_(0) set X_ 0\n$node_(0) set Y_ 0\n"


def small(name):
    return (SMALL / name).read_text()


def facts(trace):
    return pytest.approx((trace.people, trace.duration, *trace.size, trace.median_speed), abs=1e-3)


def visits(trace):
    """Time, x and y of each visit's samples, from the scene's corner."""
    table = np.column_stack([trace._times, trace._points - trace._points.min(axis=0)]).round(6)
    return sorted(
        table[first : last + 1].tolist() for first, last in zip(trace._firsts, trace._lasts, strict=True)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", FILES)
def test_each_small_file_gives_the_scene_however_it_was_saved(load, name):
    text = small(name)
    windows = text.replace("\n", "\r\n")
    for content in text, gzip.compress(text.encode()), windows.encode("utf-16"), "\ufeff\n" + windows + "\n":
        assert facts(load(content, **OPTIONS.get(name, {}))) == (2, 5, 5, 4, 1)


@pytest.mark.parametrize("writer", WRITERS, ids=lambda writer: writer.__name__)
def test_every_format_gives_the_samples_that_were_written(load, writer):
    samples = crowd(7, 30)
    expected = sorted([(f / 10, x, y) for f, who, x, y in samples if who == i] for i in range(7))
    trace = load(writer(samples), **WRITERS[writer])
    for track, right in zip(visits(trace), expected, strict=True):
        times, *axes = np.transpose(track)
        found = np.transpose([np.interp(np.arange(30) / 2, times, axis) for axis in axes])
        np.testing.assert_allclose(found, np.array(right)[:, 1:], atol=1e-5)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("stamp_ns,who,east_ft,north_ft", "time,id,x,y"),
        ("a,b,c,d", "time_ns,id,x_ft,y_ft"),
        ("a,b,c,d", "time (ns), id, x (ft), y (ft)"),
        ("stampNs,who,East [feet],northFt", {"time": 0, "id": 1, "x": 2, "y": 3}),
        ("# stamp_ns,who,east_ft,north_ft", "time,id,x,y"),
        ("a,b,c,d\nns,-,ft,ft", "time,id,x,y"),
        ("a,b,c,d\n[ns],,[ft],[ft]", {"time": "a", "id": "b", "x": "c", "y": "d"}),
        ("time_s,id,x_m,y_m", "time_ns,id,x_ft,y_ft"),
    ],
)
def test_a_unit_counts_wherever_it_is_named(load, header, columns):
    rows = small("units_in_names.csv").partition("\n")[2]
    assert facts(load(f"{header}\n{rows}", columns=columns)) == (2, 5, 5, 4, 1)


@pytest.mark.parametrize(("thousands", "decimal"), [",.", ".,", " ,", "\u202f,", "'."])
def test_thousands_separators(load, thousands, decimal):
    text = trace_files.thousands([(f, i * 1000 + 1, x, y) for f, i, x, y in crowd(3, 9)])
    text = text.replace('","', '";"').replace("t,id,x,y\nms,,mm,mm", "t;id;x;y\nms;;mm;mm")
    trace = load(text.translate({ord(","): thousands, ord("."): decimal}))
    assert visits(trace) == visits(load(trace_files.table(crowd(3, 9))))


def test_a_column_that_never_changes_is_named(load, command):
    with pytest.warns(UserWarning, match="y, read from column 4, never changes"):
        load(small("height_before_y.txt"), fps=10, columns="frame,id,x,y")
    with pytest.warns(UserWarning, match=r"x, read from column 3 \('x'\), never"):
        load("t,id,x,y\n0,1,5,0\n1,1,5,1\n")
    assert "pass-gym: warning: people.txt: x" in command("trace", "people.txt")[1]


def test_stanford_boxes_stay_pixels_and_lost_rows_lost_with_columns(load):
    text, columns = small("boxes_in_pixels.txt"), "id,x,y,-,-,frame"
    for options in {}, {"columns": columns}:
        with pytest.raises(ValueError, match=r"'px'.*unit="):
            load(text, fps=10, **options)
    trace = load(text.replace('"\n', '" "waving"\n', 3), fps=10, unit=0.02, columns=columns)
    assert (trace.people, trace.duration, trace.left_out) == (2, 5, 1)


def in_pixels(speed):
    rows = [(f, i, round(speed * f / 30 / 0.1), 20 * i + round(f / 60)) for f in range(300) for i in range(3)]
    return "frame,id,x,y\n" + "".join(",".join(map(str, row)) + "\n" for row in rows)


def queue(jitter):
    """Everyone shuffles forward at 1 m/s for 2 s in every minute."""
    rng, times = np.random.default_rng(0), np.arange(1500) / 5
    ahead = 2 * (times // 60) + np.minimum(times % 60, 2)
    return "t,id,x,y\n" + "".join(
        f"{t},{i},{x + jitter * rng.normal():.3f},{i + jitter * rng.normal():.3f}\n"
        for i in range(4)
        for t, x in zip(times, ahead, strict=True)
    )


def test_the_speed_check_sees_through_whole_pixels_and_queues(load):
    assert load(in_pixels(1.0), fps=30, unit=0.1).median_speed == pytest.approx(1, abs=0.05)
    assert load(queue(0)).people == load(queue(0.005)).people == 4
    for content, options in [
        (in_pixels(1.0), {"fps": 30, "unit": 1}),
        (in_pixels(1.0), {"fps": 30, "unit": 0.01}),
        *((queue(jitter), {"unit": unit}) for jitter in (0, 0.005) for unit in (0.01, 10)),
    ]:
        with pytest.raises(ValueError, match="implausible"):
            load(content, **options)


def test_slow_people_who_stop_and_go_pass_in_whole_centimetres(load):
    rows = "".join(f"{s / 10},{i},{4 * (s // 3)},{100 * i}\n" for i in range(2) for s in range(60))
    assert load("t,id,x_cm,y_cm\n" + rows).size == pytest.approx((0.76, 1))


def test_sumo_leaves_out_vehicles_and_their_passengers(load):
    riders = (
        '<vehicle id="p1" x="9" y="9"/><person id="a" x="9" y="9"/><person id="b" x="8" y="8" vehicle="v0"/>'
    )
    text = small("fcd.xml").replace("</timestep>", riders + "</timestep>").replace('time="', 'time="00:00:0')
    trace = load(text)
    assert (facts(trace), trace.left_out, "left out 4" in repr(trace)) == ((2, 5, 5, 4, 1), 4, True)
    table = trace_files.sumo_csv(crowd(2, 9)) + "0.5;;;;;v;70;70\n0.5;c;9;70;70;;;\n9;;;;;;;\n"
    assert (load(table).people, load(table).left_out) == (2, 2)
    cars = "".join(line for line in small("fcd.xml").splitlines() if "<person" not in line)
    with pytest.raises(ValueError, match=r"13 m/s.*marks no pedestrians"):
        load(cars)
    with pytest.warns(UserWarning, match="y, read from attribute 'y'"):
        assert load(cars, check_speeds=False).people == 1


def test_ind_takes_classes_and_frame_rate_from_the_files_beside_it(tmp_path):
    path, lines = tmp_path / "03_tracks.csv", trace_files.ind(crowd(4, 9)).splitlines(True)
    path.write_text(
        "".join(row.replace("0.0,0.0,1.0", "1.8,4.5,1.0") if row[:4] == "3,3," else row for row in lines)
    )
    trace = load_trace(path, fps=10)
    assert (trace.people, trace.left_out, "cyclists" in trace.reading) == (3, 1, True)
    (tmp_path / "03_recordingMeta.csv").write_text("recordingId,frameRate\n3,20\n")
    (tmp_path / "03_tracksMeta.csv").write_text(
        "trackId,class\n0,pedestrian\n1,pedestrian\n2,bicycle\n3,car\n"
    )
    trace = load_trace(path)
    assert (trace.people, trace.left_out, trace.duration) == (2, 2, 2)


def test_a_file_with_both_x_and_xcenter_reads_x(load):
    assert load("t,id,xCenter,yCenter,x,y\n0,1,0,0,0,0\n1,1,9,9,1,1\n").size == (1, 1)


def test_ns2_nodes_pause_turn_stop_and_jump(load):
    commands = [
        (0, "0) setdest 3 4 1"),  # arrives at 5, and pauses
        (600, "0) setdest 3 104 2"),
        (610, "0) setdest 103 24 1"),  # turns on the way
        (620, "0) setdest 50 50 0"),  # stops
        (630, "0) set X_ 1"),
        (700, "0) setdest 1 0 2"),
    ]
    lines = [f'$ns_ at {time} "$node_({command}"\n' for time, command in reversed(commands)]
    others = (
        '$god_ set-dist 0 1 2\n$ns_ at 3.0 "$god_ set-dist 0 1 1"\n$node_(7) set X_ 2\n$node_(7) set Y_ 2\n'
    )
    assert visits(load("".join(lines) + others + START)) == [
        [[0, 0, 0], [5, 3, 4], [600, 3, 4], [610, 3, 24], [620, 13, 24], [630, 13, 24]],
        [[0, 2, 2], [712, 2, 2]],
        [[630, 1, 24], [700, 1, 24], [712, 1, 0]],
    ]


def test_bonnmotion_nodes_stay_through_long_pauses_and_to_the_end(load):
    hasty = " ".join(f"{t} {t} 0 7" for t in range(30))
    trace = load(f"#3D\n{hasty} 900 29 0 7 1000 29 100 7\n0.0 5 5 0\n")
    assert [(visit[0], visit[-1]) for visit in visits(trace)] == [
        ([0, 0, 0], [1000, 29, 100]),
        ([0, 5, 5], [1000, 5, 5]),
    ]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("Dear all,\nhere are the tracks.\n", {}, "no known format.*SUMO.*ns-2.*BonnMotion.*TrajNet"),
        ('{"people": []}', {}, "no known format"),
        ('<?xml version="1.0"?><gpx/>', {}, "no known format.*'gpx'"),
        (b"PK\x03\x04\x00\x00\x08\x08\xff\xfe\x01", {}, "known formats"),
        ("<fcd-export>" + "<a>" * 100, {}, "nested"),
        (gzip.compress(b"t,id,x,y\n" * 99)[:-9], {}, "gzip file that is damaged"),
        (small("fcd.xml")[:-30], {}, "line 3.: the XML is broken or cut off"),
        (small("fcd.xml").replace(' x="1.00"', "", 1), {}, "line 8: x is None"),
        (small("fcd.xml").replace("floating", '<fcd-output.geo value="true"/>'), {}, "longitude"),
        (small("fcd.xml"), {"fps": 5}, "does not apply"),
        (small("fcd.xml"), {"columns": "time,id,x,y"}, "has no columns"),
        (START + '$ns_ at 1 "$node_(1) setdest 1 1 1"', {}, "node 1 has no start"),
        (START + '$ns_ at 1 "$node_(0) setdest 1 1 -1"', {}, "line 3: .*negative"),
        (START + '$ns_ at 1 "$node_(0) setdest 1 1"', {}, "line 3: .*no ns-2"),
        (START + '$ns_ at 900 "$node_(0) setdest 900 1 20"', {}, "20 m/s"),
        ("0 0 0 2 2 0 5 5 0\n0 1 0 5 4\n", {}, "line 2: 5 numbers"),
        ("0 0 0 2 2 0 5 5 0\n0 1 0 5 4 4 3 1 1\n", {}, "line 2: .*backward"),
        ("".join(f"{f} 1 {f} {f + 9} 0 0\n" for f in range(9)), {"fps": 1}, "6 columns is unclear"),
        (small("tracks.ndjson").replace('"fps": 2.0, ', ""), {}, "fps="),
        (small("tracks.ndjson") + '{"scene": {"fps": 3}}', {}, "line 24: the scenes differ"),
        (small("tracks.ndjson")[:-9], {}, "line 23: "),
        ('t,id,x_mm,y_mm\n0,1,500,0\n1,1,"1,500",9\n', {}, "line 3: ',' in '1,500' could be"),
        (small("thousands.csv") + '"1,5",1,0,0\n', {}, "line 24: '1,5' does not fit"),
        ("t,id,x (m),y\ns,,cm,cm\n0,1,0,0\n", {}, "another unit"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value and len(value) < 50 else "",
)
def test_what_cannot_be_read_is_refused_with_its_cause(load, content, options, message):
    with pytest.raises(ValueError, match=message):
        load(content, **options)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")
def test_bombs_are_refused_under_a_cap_on_memory(tmp_path):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
    (tmp_path / "xml").write_text(f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]><fcd-export a="&e12;"/>')
    (tmp_path / "gzip").write_bytes(gzip.compress((b"0" * 999 + b"\n") * 10**4) * 1000)
    (tmp_path / "lines").write_bytes(gzip.compress(b"\n" * 10**7) * 39)
    (tmp_path / "line").write_bytes(gzip.compress(b"0 " * 5 * 10**6) * 39)
    code = """
import resource, sys, pass_gym
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 100_000_000,) * 2)
for name in sys.argv[1:]:
    try:
        pass_gym.load_trace(name)
    except ValueError as error:
        print(error)
"""
    arguments = [sys.executable, "-c", code, "xml", "gzip", "lines", "line"]
    printed = subprocess.check_output(arguments, cwd=tmp_path, text=True).splitlines()
    for line, cause in zip(printed, ["DOCTYPE", "400 MB", "5,000,000 lines", "a line of more"], strict=True):
        assert cause in line


def mutated(data, rng):
    pieces = [
        b"nan",
        b"1e999",
        b"-",
        b'"',
        b"\n",
        b",",
        b";",
        b" ",
        b"#",
        b"\0",
        b"<",
        b"[]",
        b"null",
        b"9" * 400,
    ]
    pieces += [b"1e-320", b"1e99", b":", b"0", b"", b"\xff", b"1:00:00", b"."]
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1) if rng.random() < 0.6 else rng.randrange(min(len(data), 90) + 1)
        words, lines = re.split(rb"([\w.]+)", data), data.splitlines(True)
        words[rng.randrange(len(words))] = rng.choice(pieces)
        data = rng.choice(
            [
                data[:at],
                data[:at] + rng.choice(pieces) + data[at + rng.randint(0, 9) :],
                data[:at] + data[at // 2 :],
                b"".join(words),
                b"".join(words),
                b"".join(rng.sample(lines, rng.randint(0, len(lines)))),
            ]
        )
    return data


@pytest.mark.parametrize("name", FILES)
def test_a_mutated_file_gives_a_sound_trace_or_our_own_error(load, name):
    rng, outcomes = random.Random(name), set()
    for turn in range(250):
        data = (SMALL / name).read_bytes()
        data = mutated(gzip.compress(data, mtime=0) if turn % 20 == 0 else data, rng)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.filterwarnings("ignore", ".*never changes")
            try:
                trace = load(data, check_speeds=turn % 2 == 0, **OPTIONS.get(name, {}))
                assert np.isfinite([trace.duration, *trace.size]).all(), data
                assert trace.most_present >= 1, data
                outcomes.add("trace")
            except InputError:
                outcomes.add("error")
    assert outcomes == {"trace", "error"}


def test_the_commands_show_what_was_read(command):
    status, printed = command(
        "trace", SMALL / "boxes_in_pixels.txt", "--fps", 10, "--unit", 0.02, "--out", "a/b.png"
    )
    summary = "2 people over 5 s, 5.0 m by 4.0 m, at most 2 together, median speed 1.00 m/s; left out 1"
    assert (status, summary in printed, "Stanford Drone" in printed) == (0, True, True)
    assert Path("a/b.png").read_bytes().startswith(b"\x89PNG")
    flags = ["--num-users", "2", "--policies", "random", "--max-episode-steps", "1", "--out", "a/b.gif"]
    assert summary in command("render", "--trace", SMALL / "fcd.xml", *flags)[1]
    for word in SMALL / "fcd.xml", "absent.csv":
        assert f"use --trace {word}" in command("compare", "--mobility", word)[1]
    assert ".png file" in command("trace", SMALL / "fcd.xml", "--out", "b.gif")[1]
