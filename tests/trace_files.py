"""Writes one crowd in each format of traces, for the tests and the benchmarks.

A sample is (tenths of a second, id, x, y), and they come in the order of time.
"""

import itertools


def _steps(samples):
    return itertools.groupby(samples, lambda sample: sample[0])


def _tracks(samples):
    return [
        list(track) for _, track in itertools.groupby(sorted(samples, key=lambda s: s[1]), lambda s: s[1])
    ]


def table(samples):
    return "time,id,x,y\n" + "".join(f"{f / 10},{i},{x},{y}\n" for f, i, x, y in samples)


def thousands(samples):
    rows = (f'"{100 * f:,}","{i:,}","{1000 * x:,.1f}","{1000 * y:,.1f}"\n' for f, i, x, y in samples)
    return "t,id,x,y\nms,,mm,mm\n" + "".join(rows)


def obsmat(samples):
    return "".join(
        "".join(f"{value:16.7e}" for value in (f, i, x, 0, y, 1, 0, 0)) + "\n" for f, i, x, y in samples
    )


def stanford(samples):
    boxes = ((i, round(100 * x), round(100 * y), f) for f, i, x, y in samples)
    return "".join(
        f'{i} {x - 9} {y - i % 9} {x + 9} {y + i % 9} {f} 0 0 1 "Pedestrian"\n' for i, x, y, f in boxes
    )


def ind(samples):
    header = (
        "recordingId,trackId,frame,trackLifetime,xCenter,yCenter,heading,width,length,xVelocity,yVelocity\n"
    )
    return header + "".join(f"3,{i},{f},{f},{x},{y},0.0,0.0,0.0,1.0,0.0\n" for f, i, x, y in samples)


def sumo_xml(samples):
    steps = (
        f' <timestep time="{f / 10}">\n'
        + "".join(
            f'  <person id="p{i}" x="{x}" y="{y}" angle="90.00" speed="1.00"/>\n' for _, i, x, y in step
        )
        + " </timestep>\n"
        for f, step in _steps(samples)
    )
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<fcd-export>\n{"".join(steps)}</fcd-export>\n'


def sumo_csv(samples):
    header = "timestep_time;person_id;person_speed;person_x;person_y;vehicle_id;vehicle_x;vehicle_y\n"
    return header + "".join(f"{f / 10};p{i};1.00;{x};{y};;;\n" for f, i, x, y in samples)


def ns2(samples):
    lines = []
    for track in _tracks(samples):
        _, i, x, y = track[0]
        lines += [f"$node_({i}) set X_ {x}\n$node_({i}) set Y_ {y}\n"]
        for (f, _, x, y), (later, _, to_x, to_y) in itertools.pairwise(track):
            speed = 10 * abs(complex(to_x - x, to_y - y)) / (later - f)
            lines += [f'$ns_ at {f / 10} "$node_({i}) setdest {to_x} {to_y} {speed:.12g}"\n']
    return "".join(lines)


def bonnmotion(samples):
    return "".join(" ".join(f"{f / 10} {x} {y}" for f, _, x, y in track) + "\n" for track in _tracks(samples))


def trajnet(samples):
    rate = 10 / (sorted({sample[0] for sample in samples})[1] - samples[0][0])
    tracks = (f'{{"track": {{"f": {f}, "p": {i}, "x": {x}, "y": {y}}}}}\n' for f, i, x, y in samples)
    return f'{{"scene": {{"id": 0, "p": 1, "s": 0, "e": 50, "fps": {rate}}}}}\n' + "".join(tracks)


WRITERS = {
    table: {},
    thousands: {},
    obsmat: {"fps": 10},
    stanford: {"fps": 10, "unit": 0.01},
    ind: {"fps": 10},
    sumo_xml: {},
    sumo_csv: {},
    ns2: {},
    bonnmotion: {},
    trajnet: {},
}
"""With the arguments that `load_trace` needs."""


def crowd(people, steps):
    """All are there throughout, with a sample each half second. Each has a lane and a speed."""
    return [
        (5 * step, i, round((0.4 + i % 5 / 10) * step, 2), round(2 * i + step / 10, 2))
        for step in range(steps)
        for i in range(people)
    ]
