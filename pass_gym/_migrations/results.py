"""Gives the results of 0.5.0 and earlier releases their notes, which they did not store."""

from pass_gym._base.files import Json
from pass_gym._benchmark import scores
from pass_gym._drawing.plots import scheme_of
from pass_gym._migrations.modules import stand_in
from pass_gym._results import comparison
from pass_gym._results.notes import (
    PAPERS,
    Row,
    by_policy,
    efforts_in,
    learning_hint,
    notes_on,
    reward_cautions,
)
from pass_gym._settings.config import Config, Settings, describe

_MAY_REST = (*PAPERS, "at-rest", "best-fixed", "lookahead", "mpc", "particle-swarm")


def _on_efforts(rows: list[Row]) -> list[str]:
    if len(efforts_in(rows)) < 2:
        return []
    efforts = {name: efforts_in(own) for name, own in by_policy(rows).items()}
    each = [f"{name} {'/'.join(map(str, own))}" for name, own in efforts.items() if own]
    return [f"The antenna search ran at different efforts ({', '.join(each)}), and more effort earns more."]


def earlier_notes(rows: list[Row], settings: Settings, about: Json) -> tuple[str, ...]:
    """Only a row's name tells what played, and `about` which baselines were `renamed`."""
    schemes = {name: scheme_of(name) for name in by_policy(rows)}
    renamed = about.get("renamed", ())
    built_in = {name: scheme for name, scheme in schemes.items() if scheme in _MAY_REST or name in renamed}
    hints = [learning_hint(about["struggling"], settings)] if about.get("struggling") else []
    return *_on_efforts(rows), *notes_on(rows, settings, built_in), *hints


def _comparison_with_notes(state: Json) -> Json:
    config = state["config"]
    settings = state.get("_described") or (describe(config) if isinstance(config, Config) else config)
    about = {name.removeprefix("_"): value for name, value in state.items()}
    return {"notes": earlier_notes(state["rows"], settings, about), **state}


def _benchmark_with_notes(state: Json) -> Json:
    return {"notes": (*_on_efforts(state["rows"]), *reward_cautions(state["rows"])), **state}


Comparison = stand_in(comparison.Comparison, _comparison_with_notes)
Benchmark = stand_in(scores.Benchmark, _benchmark_with_notes)
