"""TrajNet++ ndjson: a `scene` or a `track` on each line. A scene's `fps` counts samples, not frames."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from pass_gym._base.checks import InputError
from pass_gym._traces.samples import Samples, codes, line_error, numbers

_LONGEST_LINE = 100_000


def read(path: Path, text: str, fps: float | None) -> Samples | None:
    if not re.match(r'\s*+\{\s*+"(scene|track)"', text):
        return None
    cells = list[Any]()
    lines = []
    rates = dict[Any, int]()
    predicted = 0
    decode = json.JSONDecoder().decode
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip():
            continue
        try:
            entry = decode(line[:_LONGEST_LINE])
            if (track := entry.get("track")) is None:
                rates.setdefault(entry["scene"].get("fps"), number)
            elif track.get("prediction_number") is not None:
                predicted += 1
            else:
                if not isinstance(track["p"], int | float | str):
                    raise TypeError
                cells += track["f"], track["p"], track["x"], track["y"]
                lines.append(number)
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
            cause = (
                f"{line!r:.80} is neither a TrajNet++ scene nor a track with f, p, x and y. Mend or remove "
                f"it."
            )
            raise line_error(path, number, cause) from None
    if not lines:
        raise InputError(f"{path} has no tracks but predicted ones, or none. Give the file of true tracks.")
    frames, x, y = (numbers(path, cells[at::4], lines, role) for at, role in ((0, "f"), (2, "x"), (3, "y")))
    columns = {"frame": "key 'f'", "id": "key 'p'", "x": "key 'x'", "y": "key 'y'"}
    samples = Samples(
        "TrajNet++ ndjson", frames, codes(cells[1::4]), np.column_stack([x, y]), lines, columns, True
    )
    if predicted:
        samples.notes.append(f"{predicted:,} predicted rows were skipped.")
    rates.pop(None, None)
    if fps is None and rates:
        rate, *others = np.unique(numbers(path, list(rates), list(rates.values()), "fps"))
        if others:
            cause = (
                "the scenes differ in fps. Split the file, or give frame numbers a second with fps= (--fps)."
            )
            raise line_error(path, list(rates.values())[1], cause)
        order = np.lexsort((frames, samples.people))
        steps = np.diff(frames[order])[np.diff(samples.people[order]) == 0]
        sizes, counts = np.unique(steps[steps > 0], return_counts=True)
        samples.fps = float(rate * (sizes[counts.argmax()] if len(sizes) else 1))
        samples.notes.append(f"Its fps of {rate:g} counts samples.")
    return samples
