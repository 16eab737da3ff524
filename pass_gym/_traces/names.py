"""What a column's name says: its role and its unit."""

import re

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0}
_PERSON = "pers|person|ped|pedestrian|agent|track|user|object|obj|target|subject|traj|trajectory"
ROLES = {
    "time": "t|time|timestamp|datetime|seconds|secs?",
    "frame": "fr|frames?(id|no|nr|num|number|index|idx)?",
    "id": f"id|pid|({_PERSON})(id|no|nr|number)?",
    **{
        axis: f"(pos|position|loc|coord|world|center|centre)?{axis}(pos|position|coord|coordinate)?"
        for axis in "xy"
    },
}
_MEASURED = (
    "(pos|position)?z|[va][xyz]?|q[wxyz]|height|speed|velocity|heading|yaw|pitch|roll|angle"
    "|quality|accuracy|confidence|rssi|battery"
)
_SPELLINGS = {
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "ft": "feet|foot",
    "px": "pixels?",
    "s": "secs?|seconds?",
    "ms": "msec|millis|milliseconds?",
    "us": "µs|μs|microseconds?",
    "ns": "nsec|nanos|nanoseconds?",
    "min": "minutes?",
    "h": "hours?",
    "km": "kilomet(er|re)s?",
    "in": "inch(es)?",
    "deg": "degrees?",
}
_UNITS = "|".join([*METRES, *SECONDS, *_SPELLINGS, *_SPELLINGS.values()])
LENGTHS = (*METRES, "px", "deg")


def unit_symbol(word: str) -> str:
    word = word.strip().lower()
    return next((symbol for symbol, pattern in _SPELLINGS.items() if re.fullmatch(pattern, word)), word)


def _name_and_unit(cell: str) -> tuple[str, str]:
    cell = cell[:80].lower().strip("#\"' ")
    parts = re.fullmatch(r"(.+?)\s*[(\[/](?:in )?([^)\]]*)[)\]]?", cell) or re.fullmatch(
        rf"(.+?)[ _](?:in[ _])?({_UNITS})", cell
    )
    name, unit = (parts[1], unit_symbol(parts[2])) if parts else (cell, "")
    return re.sub(r"[\W_]", "", name), unit


def meaning(cell: str) -> tuple[str, str] | None:
    """The role and the unit in a name like `Pos X (cm)`, `x/cm` or `time_ms`."""
    name, unit = _name_and_unit(cell)
    return next(((role, unit) for role, pattern in ROLES.items() if re.fullmatch(pattern, name)), None)


def meanings(cells: list[str]) -> list[tuple[str, str] | None]:
    """Of a header's cells. The inD family's `xCenter` counts only where nothing else is x."""
    found = [meaning(cell) for cell in cells[:1000]]
    taken = {one[0] for one in found if one}
    for index, cell in enumerate(cells[:1000]):
        name, unit = _name_and_unit(cell)
        if re.fullmatch("[xy]cent(er|re)", name) and name[0] not in taken:
            found[index] = name[0], unit
    return found


def is_measured(cell: str) -> bool:
    """Whether the name is that of a height, a speed or the like, and so not of an id."""
    return bool(re.fullmatch(_MEASURED, _name_and_unit(cell)[0]))


def unit_in(name: str, role: str) -> str:
    """The unit in the name of a column that has this role, whatever else the name says; or ""."""
    if (found := meaning(name)) and found[0] == role and found[1]:
        return found[1]
    unit = _name_and_unit(re.sub(r"(?<=[a-z])(?=[A-Z][a-z]+$)|[.-](?=[a-z]+$)", "_", name[:80]))[1]
    return unit if unit in (SECONDS if role == "time" else LENGTHS) else ""


def units_row(cells: list[str]) -> list[str] | None:
    """The units, if the cells have some and no number."""
    units = [unit_symbol(cell[:40].strip("#()[]\"' ")) for cell in cells]
    known = any(unit in (*SECONDS, *LENGTHS, "-") for unit in units)
    numbers = any(re.fullmatch(r"[-+−\d.,:]*\d[-+\d.,:e]*", unit) and unit != "1" for unit in units)
    return [unit.strip("-–1") for unit in units] if known and not numbers else None
