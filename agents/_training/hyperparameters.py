"""The recipes' hyperparameters: what a run gets by default, and what each one means."""

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from pass_gym._base.checks import InputError, choice, integer, real

# The defaults of the recipes `scratch` and `aimed`. A run gets the last value in each row that applies to it.
# The columns after the first apply to the recipe `aimed`, to many rooms, to a task, and to a start from
# weights, and None changes nothing. With a task the entropies are high, since a move may pay only once the
# controls are good. `for_short_blocks` then changes four values, in one room whose blocks are under 10 s.
# `discount_for` raises the discount for a task that pays slowly, and `for_clutter` turns the belief on.
# fmt: off
DEFAULTS: dict[str, tuple[float | None, ...]] = {
    #                          usual   aimed   many    task    weights
    "width":                  (32,     None,   None,   None,   None),
    "rounds":                 (1,      None,   None,   None,   None),
    "rooms":                  (1,      None,   4,      None,   None),
    "envs":                   (256,    None,   96,     None,   None),
    "group":                  (4,      None,   None,   None,   None),
    "search_effort":          (1,      None,   None,   None,   None),
    "belief_changes":         (0,      None,   None,   None,   None),
    "episode":                (200,    None,   100,    None,   None),
    "rollout":                (10,     None,   20,     None,   None),
    "epochs":                 (1,      None,   2,      None,   None),
    "minibatch":              (512,    None,   384,    None,   None),
    "rooms_per_step":         (1,      None,   2,      None,   None),
    "learning_rate":          (3e-3,   None,   2e-3,   None,   7e-4),
    "soap_period":            (0,      20,     None,   20,     None),
    "discount":               (0.99,   None,   None,   0.9,    None),
    "gae_lambda":             (0.85,   None,   None,   0.7,    None),
    "clip":                   (0.2,    None,   None,   None,   None),
    "waveguide_weight":       (0.5,    None,   None,   None,   None),
    "budget_entropy":         (0.04,   None,   None,   0.12,   0.005),
    "anchor_entropy":         (0.01,   None,   0.02,   0.06,   0.001),
    "least_offset_std":       (0.16,   None,   None,   None,   None),
    "value_weight":           (1.0,    None,   None,   None,   None),
    "contrast_weight":        (0.4,    None,   None,   None,   None),
    "max_gradient":           (1.0,    None,   None,   None,   None),
    "tries":                  (8,      None,   None,   None,   None),
    "aim_minibatch":          (64,     None,   None,   None,   None),
    "aim_memory":             (16,     None,   600,    None,   None),
    "control_width":          (48,     None,   None,   None,   None),
    "control_updates":        (12,     None,   None,   None,   None),
    "control_learning_rate":  (4e-3,   None,   None,   None,   None),
    "least_control_std":      (0.1,    None,   None,   None,   None),
    "aim_width":              (32,     None,   None,   None,   None),
    "aim_rounds":             (3,      None,   None,   None,   None),
    "aim_updates":            (4,      None,   8,      None,   None),
    "aim_learning_rate":      (4e-3,   None,   None,   None,   1e-3),
    "aim_entropy":            (0.03,   None,   0.1,    None,   0.02),
    "least_aim_std":          (0.15,   None,   None,   None,   None),
}
# fmt: on
_TUNED_SECONDS = 10  # of a block
_MOST_SHORTNESS = 10  # so many times shorter, beyond which nothing changes
_LEAST_BLOCKS_AHEAD = 10  # of the tuned length


class RunKind(NamedTuple):
    """The kind of a run, as far as its defaults depend on it."""

    many_rooms: bool = False
    task: bool = False
    from_weights: bool = False
    believes: bool = False


def within(low: float, high: float) -> Any:
    """Declare a hyperparameter and its range."""
    return dataclasses.field(metadata={"range": (low, high)})


@dataclass(frozen=True)
class Hyperparameters:
    """The hyperparameters of the `scratch` recipe. `DEFAULTS` has their values."""

    width: int = within(1, 1024)
    """This is the width of the network's layers."""
    rounds: int = within(1, 16)
    """How often the network's pairs hear from each other."""
    rooms: int = within(1, 256)
    """Played side by side. Each is replaced when its episodes end."""
    envs: int = within(1, 4096)
    """So many envs play in each room."""
    group: int = within(1, 4096)
    """So many envs share their users' tracks, and judge their actions against each other. 1 turns it off."""
    search_effort: int = within(1, 64)
    """This is the effort of the antenna search during training."""
    belief_changes: int = within(0, 10_000)
    """With more than 0, the agent keeps the belief of `mapping` about clutter, and places antennas by it.

    In training, each of the belief's rooms then tries so many changes after a block.
    """
    episode: int = within(1, 1_000_000)
    """The steps of an episode in training, rounded up to whole rollouts."""
    rollout: int = within(1, 10_000)
    """The steps of every env from one update to the next."""
    epochs: int = within(1, 100)
    """The passes over a rollout in an update."""
    minibatch: int = within(1, 1_000_000)
    """The steps in a minibatch. They come from one room, since rooms differ in size."""
    rooms_per_step: int = within(1, 256)
    """The minibatches whose gradients are averaged for one step of the optimiser."""
    learning_rate: float = within(0, 1)
    """This is the learning rate at its peak. It rises over the first 2% of the run, and then falls linearly.
    """
    soap_period: int = within(0, 10_000)
    """With 0 the optimiser is Adam. Otherwise it is SOAP, which renews its axes after so many steps."""
    discount: float = within(0, 0.9999)
    """γ: what a reward is worth one block earlier."""
    gae_lambda: float = within(0, 1)
    """λ: near 1 an advantage trusts the rewards that followed, and near 0 the critic."""
    clip: float = within(0, 10)
    """How far a likelihood ratio may leave 1 before it stops counting."""
    waveguide_weight: float = within(0, 100)
    """This is the weight of the waveguides' choices in the loss, beside the budget's."""
    budget_entropy: float = within(0, 100)
    """The bonus for an uncertain budget. It falls to 0 over the run."""
    anchor_entropy: float = within(0, 100)
    """This is the bonus for uncertain anchors. It falls to 0 over the run."""
    least_offset_std: float = within(1e-6, 10)
    """This floor under the offsets' noise is in heights.

    Left alone, the offsets' noise dwindles until their gradient drowns all others.
    """
    value_weight: float = within(0, 1e6)
    """This is the weight of the critic's squared error in the loss."""
    contrast_weight: float = within(0, 1e6)
    """This is the weight of the part of that error in which the envs of a group differ, over the advantages'
    variance.
    """
    max_gradient: float = within(1e-9, 1e9)
    """The norm to which gradients are clipped."""
    tries: int = within(2, 4096)
    """So many aims, or sets of a task's controls, are tried in each situation."""
    aim_minibatch: int = within(1, 100_000)
    """The situations in a minibatch of tries, which all come from one step in one room."""
    aim_memory: int = within(1, 10_000)
    """So many of the latest minibatches are kept to draw from. They are tried afresh each time."""
    control_width: int = within(1, 1024)
    """This is the width of the layers of the network that chooses a task's controls."""
    control_updates: int = within(1, 10_000)
    """The steps of its optimiser after each rollout."""
    control_learning_rate: float = within(0, 1)
    """This is the learning rate of that network at its peak."""
    least_control_std: float = within(1e-6, 10)
    """This is the least standard deviation of the noise on a control, whose range is 2.

    This floor falls to a fiftieth over the run.
    """

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            check = integer if field.type is int else real
            value = check(field.name, getattr(self, field.name), *field.metadata["range"])
            object.__setattr__(self, field.name, value)
        if self.envs % self.group or self.minibatch % self.group:
            raise InputError(
                f"envs and minibatch must be multiples of group={self.group}. Change one of them."
            )

    def changed(self, changes: Mapping[str, Any]) -> Self:
        if not isinstance(changes, Mapping):
            raise InputError(
                f"hyperparameters must be a dict, as in {{'learning_rate': 1e-3}}, not {changes!r:.80}."
            )
        for name in changes:
            choice("hyperparameter", name, vars(self))
        return dataclasses.replace(self, **changes)


@dataclass(frozen=True)
class AimedHyperparameters(Hyperparameters):
    """The hyperparameters of the `aimed` recipe.

    Those of `scratch` hold for the waveguides, but for `search_effort`.
    """

    aim_width: int = within(1, 1024)
    """This is the width of the aiming network's layers."""
    aim_rounds: int = within(1, 16)
    """How often the waveguides hear of each other's leanings."""
    aim_updates: int = within(1, 10_000)
    """The steps of its optimiser after each rollout."""
    aim_learning_rate: float = within(0, 1)
    """This is the learning rate of that network at its peak."""
    aim_entropy: float = within(0, 100)
    """The bonus for an uncertain user and pattern. It falls to 0 over the run."""
    least_aim_std: float = within(1e-6, 10)
    """This is the least standard deviation of the noise on an aim's offset, in heights."""


def default_hyperparameters(aimed: bool, run: RunKind) -> Hyperparameters:
    kind = AimedHyperparameters if aimed else Hyperparameters
    columns = True, aimed, run.many_rooms, run.task, run.from_weights
    values: dict[str, Any] = {}
    for field in dataclasses.fields(kind):
        for value, applies in zip(DEFAULTS[field.name], columns, strict=True):
            if applies and value is not None:
                values[field.name] = value
    return kind(**values)


def default_steps(aimed: bool, run: RunKind) -> int:
    if run.many_rooms:
        steps = 4_000_000 if aimed else 7_000_000
    elif run.believes:
        steps = 750_000
    elif aimed:
        steps = 400_000 if run.task else 600_000
    else:
        steps = 1_000_000
    return steps // 4 if run.from_weights else steps


def for_short_blocks(h: Hyperparameters, block_duration: float) -> Hyperparameters:
    """In blocks shorter than the defaults were tuned for, a move and its gain span more steps."""
    shortness = min(_TUNED_SECONDS / block_duration, _MOST_SHORTNESS)
    if shortness <= 1:
        return h
    stretch = math.sqrt(shortness)
    return h.changed(
        {
            "discount": max(h.discount, 1 - 1 / (_LEAST_BLOCKS_AHEAD * shortness)),
            "gae_lambda": 1 - (1 - h.gae_lambda) / stretch,
            "rollout": round(h.rollout * stretch),
            "envs": h.envs // 2 if stretch > 2 else h.envs,  # to keep the updates frequent
        }
    )


def for_clutter(h: Hyperparameters) -> Hyperparameters:
    """Turn the belief on. It makes steps slow, so there are fewer, and each is learned from more often."""
    return h.changed({"belief_changes": 16, "envs": 64, "epochs": 3, "minibatch": 352})


def learning_rate(peak: float, remaining: float, rise: float) -> float:
    """It rises over the first `rise` of the run, and then falls linearly."""
    return peak * max(min(remaining, (1 - remaining) / rise), 0.02)
