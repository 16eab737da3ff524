"""What a table must say below its rows, so that its ranking does not mislead."""

from collections.abc import Mapping, Sequence

import numpy as np

from pass_gym._base.arrays import Array
from pass_gym._base.files import Json
from pass_gym._envs.step import STILL_METRES
from pass_gym._envs.task_calls import MARKS
from pass_gym._scenarios import SCENARIOS
from pass_gym._settings.config import Settings, describe
from pass_gym.wrappers._ready import READY_IDS

Row = Json
PAPERS = ("sparse-fpw", "dense-fpw", "delay-aware", "two-timescale", "two-scale", "single-user")


def by_policy(rows: list[Row]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row["policy"], []).append(row)
    return groups


def by_run(rows: list[Row], key: str) -> Array:
    """Return a column as an array of shape (runs, episodes), in the order of the seeds."""
    ordered = sorted(rows, key=lambda row: (row.get("run") or 0, row["seed"]))
    return np.array([row[key] for row in ordered]).reshape(len({row.get("run") for row in rows}), -1)


def efforts_in(rows: list[Row]) -> list[int]:
    return sorted({row["search_effort"] for row in rows if row.get("search_effort") is not None})


def still_runs(rows: list[Row], settings: Settings) -> Array:
    """Tell, for each run of one policy, whether it never moved a waveguide although it could."""
    can_move = settings["waveguide_speed"] > 0 and settings["movable_waveguides"] not in (0, [])
    return (by_run(rows, "travel_m").mean(axis=1) < STILL_METRES) & can_move


def notes_on(rows: list[Row], settings: Settings, built_in: Mapping[str, str]) -> list[str]:
    """`built_in` has the name of the baseline that plays in a row, by the row's name."""
    policies = by_policy([row for row in rows if row["kind"] == "policy"])
    notes = [*_marks(policies), *reward_cautions(rows), *_blindness(policies, settings, built_in)]
    if ceilings := [name for name in policies if built_in.get(name) == "hindsight"]:
        notes.append(
            f"A ceiling that no policy could be, since it is told the whole episode: {', '.join(ceilings)}. "
            "It is the best that a search has found, and not a proof."
        )
    for name, own in policies.items():
        if name not in built_in and (still := still_runs(own, settings)).any():
            which = "" if still.all() else f" in {still.sum()} of its {len(still)} runs"
            cause = ", so any lead is the antenna search's alone" * bool(efforts_in(own) and still.all())
            notes.append(f"{name} never moved a waveguide{which}{cause}. Compare it with at-rest.")
    return notes


_REFERENCES = {
    "loose-bound": "is an upper bound for any placement",
    "tight-bound": "is an upper bound for the placements of {best}",
    "distributed-fpa": "is a fixed array of ordinary antennas all over the room",
    "centralized-fpa": "is a fixed array of ordinary antennas in its middle",
}


def on_references(rows: list[Row], best: str) -> list[str]:
    """Explain the rows that are no policies. `best` names the policy with the highest reward."""
    present = {row["policy"] for row in rows if row["kind"] == "reference"}
    parts = [f"{name} {text.format(best=best)}" for name, text in _REFERENCES.items() if name in present]
    return [f"The last rows are references, and no policies: {'; '.join(parts)}."] if parts else []


def _marks(policies: dict[str, list[Row]]) -> list[str]:
    marked = {
        mark: [name for name in policies if any(row.get(mark) for row in policies[name])] for mark in MARKS
    }
    notes = []
    if names := marked["own_layout"]:
        notes.append(
            f"Other installations, whose waveguides are fixed in their own layout: {', '.join(names)}."
        )
    if (names := marked["users_wrappers"]) and (others := [name for name in policies if name not in names]):
        notes.append(
            f"Through your wrappers: {', '.join(names)}. Not through them: {', '.join(others)}. If they keep "
            "the form of the observation and the action, with_wrappers('chase', ...) puts ours behind them."
        )
    if names := marked["fitted_to_trace"]:
        notes.append(
            f"Fitted to the recording that they are scored on: {', '.join(names)}. Score a part of it, from "
            "trace.between, and they are fitted to the rest."
        )
    if names := marked["unfinished"]:
        notes.append(f"Their training is unfinished: {', '.join(names)}.")
    if names := marked["own_effort"]:
        notes.append(
            f"All rows have one search effort, though these were made with another: {', '.join(names)}. "
            "Change it with search_effort= (--search-effort)."
        )
    return notes


def _blindness(policies: dict[str, list[Row]], settings: Settings, built_in: Mapping[str, str]) -> list[str]:
    notes = []
    seeing = "The baselines mpc, particle-swarm and cross-entropy see it."
    unaware = ", ".join(name for name, rows in policies.items() if all(row.get("blind") for row in rows))
    if unaware and "task" not in settings:
        own = "objective" if isinstance(settings["objective"], dict) else "rate_model"
        notes.append(
            f"Blind to the {own}: {unaware}. A blind policy places waveguides and antennas without knowing "
            f"it. {seeing}"
        )
    elif unaware:
        notes.append(
            f"Blind to the task: {unaware}. A blind policy places waveguides and antennas without knowing "
            "the task, and takes any controls from its rule."
        )
    if by_rule := [name for name, rows in policies.items() if rows[0].get("controls_by_rule")]:
        notes.append(f"These take their controls from the task's rule: {', '.join(by_rule)}.")
    searching = [
        name
        for name, rows in policies.items()
        if (efforts_in(rows) and built_in.get(name) != "mpc") or built_in.get(name) in PAPERS
    ]
    if searching and settings.get("path_model"):
        notes.append(
            f"The searches of {', '.join(searching)} do not see the path_model, though their rewards count "
            f"it. {seeing}"
        )
    return notes


def other_reward_note(policy: str, wrapper: str) -> str:
    return (
        f"The wrapper {wrapper} of {policy} changes the reward, but the score is the bare env's reward. To "
        "be scored on your own, make it the config's task or objective."
    )


def reward_cautions(rows: list[Row]) -> list[str]:
    changers = {row["policy"]: row["reward_changed_by"] for row in rows if row.get("reward_changed_by")}
    return [other_reward_note(name, wrapper) for name, wrapper in changers.items()]


def _nearest_ready_id(settings: Settings) -> tuple[str, list[str]]:
    """Return the ready id whose room differs in the fewest settings, and those settings' names."""
    changes = {}
    for env_id, scenario in READY_IDS.items():
        own = describe(SCENARIOS[scenario])
        changes[env_id] = [name for name in {**own, **settings} if own.get(name) != settings.get(name)]
    return min(changes.items(), key=lambda item: len(item[1]))


def learning_hint(names: Sequence[str], settings: Settings) -> str:
    env_id, changed = _nearest_ready_id(settings)
    how = ", and give it this room as config=" if changed else ", which has this room"
    return (
        f"{', '.join(names)} did no better than waveguides that rest. The plain action is hard to learn, so "
        f"train on an id that is ready to learn: {env_id}{how}."
    )


def merged(notes: Mapping[str, Sequence[str]], kind: str) -> list[str]:
    """Merge the notes of several comparisons, which are given by the place of each.

    One that is not everywhere names its places.
    """
    places: dict[str, list[str]] = {}
    for place, own in notes.items():
        for note in own:
            places.setdefault(note, []).append(place)
    return [
        note if len(where) == len(notes) else f"{kind} {', '.join(where)}: {note}"
        for note, where in places.items()
    ]
