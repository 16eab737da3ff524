"""The plot of a sweep: the rewards along a setting, above their paired differences."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pass_gym._drawing import plots
from pass_gym._settings.config import LABELS

Curves = Mapping[str, Mapping[Any, Mapping[str, Any]]]
"""Entries of a comparison's summary, by policy and value."""
_LOG_RATIO = 30


def _label_x(axes: Any, setting: str, values: Sequence[Any], texts: Sequence[str]) -> None:
    axes.set_xlabel(LABELS.get(setting, setting))
    if any(isinstance(value, str) for value in values):
        axes.set_xticks(range(len(values)), [textwrap.fill(plots.label(text), 12) for text in texts])
        axes.set_xlim(-0.5, len(values) - 0.5)
        return
    if "_db" not in setting and min(values) > 0 and max(values) > _LOG_RATIO * min(values):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_formatter("")
    elif all(isinstance(value, int) for value in values):
        axes.locator_params("x", integer=True, min_n_ticks=1)


def draw_sweep(
    panels: Sequence[Any],
    setting: str,
    texts: Mapping[Any, str],
    curves: Curves,
    names: Mapping[str, str],
    labels: Sequence[str],
) -> tuple[list[Any], list[str]]:
    """`texts` has the values in order, and `labels` are those of the y axes. Returns the legend's entries.

    A policy that acts at random would squeeze all others together, so it does not count for the scale.
    """
    values = list(texts)
    styles = plots.styles(list(curves))
    lines = list[Any]()
    legend = dict(names)
    numeric = not any(isinstance(value, str) for value in values)
    aside = [name for name in curves if plots.scheme_of(name) == "random" and len(curves) > 1]
    for axes, key, label in zip(panels, ("reward", "difference"), labels, strict=False):
        drawn = {}
        for name in sorted(curves, key=lambda name: name in aside):
            shift = 0.5 * ((list(curves).index(name) + 0.5) / len(curves) - 0.5)
            x, y, spread = np.nan_to_num(
                sorted(
                    (value if numeric else values.index(value) + shift, entry[key], entry[key + "_ci95"])
                    for value, entry in curves[name].items()
                )
            ).T
            if name in aside:
                low, _ = axes.set_ylim(axes.get_ylim())
                if key == "reward" and y.min() < low:
                    legend[name] += " (off the scale)" if y.max() < low else " (partly off the scale)"
            drawn[name] = axes.errorbar(
                x, y, spread, **{**styles[name], **({} if numeric else {"linestyle": "none"})}
            )
        lines = lines or [drawn[name].lines[0] for name in curves]
        axes.set_ylabel(label)
    _label_x(panels[-1], setting, values, list(texts.values()))
    if len(panels) > 1 and not panels[0].get_shared_x_axes().joined(*panels):
        _label_x(panels[0], setting, values, list(texts.values()))
    return lines, list(legend.values())
