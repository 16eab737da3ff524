"""What a comparison is told by a `baselines.Policy`, and by the training runs behind a row."""

import copy
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

from pass_gym._base.arrays import Array
from pass_gym._base.checks import InputError
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.draws import Episodes
from pass_gym._envs.single import ENV_ID
from pass_gym._sb3.model import is_model
from pass_gym._sb3.training import is_sb3s
from pass_gym._search.antennas import DEFAULT_EFFORT
from pass_gym._settings.config import Config

# Checks that the training runs in one row of a comparison are distinct, finished and equally long.

_MOST_NAMED = 8


class Origin(NamedTuple):
    """What `agents.load` knows of the training behind a policy."""

    digest: str
    """It is a digest of the weights and the seed, so a copy or a link has the same."""
    steps: int | None = None
    """It is None for a model of Stable-Baselines3, of which the best may rightly come from any step."""
    planned_steps: int | None = None

    @property
    def is_unfinished(self) -> bool:
        return (self.steps or 0) < (self.planned_steps or 0)

    def progress(self) -> str:
        planned = f" of {self.planned_steps:,}" if self.is_unfinished else ""
        return f"{self.steps:,}{planned} steps"


def _loaded(policies: Sequence[Any]) -> list[tuple[str, Origin]]:
    """The names and origins of those that `agents.load` made. It refuses a run that is there twice."""
    loaded = [(one._weights_name, one._origin) for one in policies if getattr(one, "_origin", None)]
    names: dict[str, str] = {}
    for name, origin in loaded:
        if origin.digest in names:
            raise InputError(
                f"{names[origin.digest]} and {name} are the same run. Counting it twice would make the "
                "interval too narrow, so list each run once."
            )
        names[origin.digest] = name
    return loaded


def _fault_of(policies: Sequence[object]) -> str | None:
    """Say in words, with the mend, if the trainings are unfinished or unequal."""
    counted = [(name, origin) for name, origin in _loaded(policies) if origin.steps is not None]
    counted.sort(key=lambda run: run[1].steps or 0)
    if any(origin.is_unfinished for _, origin in counted):
        fault = "is unfinished"
        mend = "Finish it with --resume (resume=True)"
    elif len({origin.steps for _, origin in counted}) > 1:
        fault = "is of unequal length"
        mend = "A mean over seeds needs runs of the same length, so give the others rows of their own"
    else:
        return None
    parts = [f"{name} has {origin.progress()}" for name, origin in counted]
    if len(parts) > _MOST_NAMED:
        parts[_MOST_NAMED - 1 : -1] = ["..."]
    return f"The training {fault}: {'; '.join(parts)}. {mend}."


def check_runs(policies: Sequence[object]) -> None:
    """Check runs that are only opened. Unfinished or unequal ones get a warning."""
    if fault := _fault_of(policies):
        warnings.warn(fault, stacklevel=3)


def check_row(policies: Sequence[object]) -> None:
    """Check runs whose rewards are to be averaged."""
    if len(policies) > 1 and (fault := _fault_of(policies)):
        raise InputError(fault)


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pass_gym.")


class RoomPolicy:
    """A policy that is made for one config, and reads the plain env's observation."""

    config: Config
    initial_layout: str | tuple[float, ...] | None = None
    env_id = ENV_ID
    batched = True

    _name: str | None = None
    """This is its name in `baselines.POLICIES`."""
    _blind = True
    """Whether it is known to place waveguides and antennas without regard to a task or a user's objective."""
    _uses_search = False
    """Whether its antennas are those of its `_search`."""
    _search: AntennaSearch
    _fitted_to_users = False
    """Whether it chose a layout or a period from draws of the room's users."""
    _episodes: Episodes | None = None
    """These are the episodes that it plays in a comparison."""

    # What `agents.load` tells:
    _weights_name: str | None = None
    _origin: Origin | None = None
    _cautions: tuple[str, ...] = ()
    _has_foreign_model = False
    """Whether its network is another library's, and so counts as the user's code."""
    _trained_with: tuple[dict[str, Any], ...] = ()
    """The settings of that network's training, if they were recorded."""

    def _efforts(self) -> list[int]:
        """Return the effort of its own antenna search, and those of the policies that it holds."""
        parts = [part for part in vars(self).values() if isinstance(part, RoomPolicy)]
        own = [self._search.effort] if self._uses_search else []
        return own + [effort for part in parts for effort in part._efforts()]

    def _chances_of_a_box(self, memory: Any) -> Array | None:
        """Return what it believes of the clutter in its first world, on a grid over the floor, for a film."""
        return None

    def _envs_search(self) -> AntennaSearch:
        """The search that it expects of the AutoAntenna env."""
        return AntennaSearch(self.config, self._episodes.effort if self._episodes else DEFAULT_EFFORT)

    def _for_episodes(self, episodes: Episodes, shared: Sequence[object] = ()) -> Self:
        """A copy that plays those, with their search effort. It has the `shared` objects, and no copies."""
        own = copy.copy(self) if is_ours(type(self)) else _copy_of(self, shared)
        attributes = vars(own)  # a user's subclass may be frozen
        for name, part in attributes.items():
            if isinstance(part, AntennaSearch):
                attributes[name] = AntennaSearch(part.config, episodes.effort, part.span)
            elif isinstance(part, RoomPolicy):
                attributes[name] = part._for_episodes(episodes, shared)
        attributes["_episodes"] = episodes
        return own


def _copy_of(policy: object, shared: Sequence[object]) -> Any:
    """It has its own state, but the same config, models, batches, and attributes that cannot be copied."""
    parts = vars(policy)
    constant = [
        part
        for part in parts.values()
        if isinstance(part, Config) or is_model(part) or is_sb3s(part, "VecEnv")
    ]
    memo = {id(part): part for part in (*shared, *constant)}
    own = memo[id(policy)] = copy.copy(policy)
    for name, part in parts.items():
        trial = dict(memo)  # a copy that fails leaves half-made objects there
        try:
            vars(own)[name] = copy.deepcopy(part, trial)
        except Exception:  # locks, open files and tensors each have their own kinds
            continue
        memo = trial
    return own
