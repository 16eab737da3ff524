"""What a comparison is told by a `baselines.Policy`, which is built on this folder."""

import copy
from collections.abc import Sequence
from typing import Any, Self

from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.luck import Episodes
from pass_gym._envs.single import ENV_ID
from pass_gym._evaluation.training_runs import Origin
from pass_gym._sb3.model import is_model
from pass_gym._sb3.training import is_sb3s
from pass_gym._search.antennas import DEFAULT_EFFORT
from pass_gym._settings.config import Config


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("pass_gym.")


class RoomPolicy:
    """A policy that is made for one config, and reads the plain env's observation."""

    config: Config
    initial_layout: str | tuple[float, ...] | None = None
    env_id = ENV_ID
    batched = True

    _name: str | None = None
    """Its name in `baselines.POLICIES`."""
    _blind = True
    """Whether it is known to place waveguides and antennas without regard to a task or a user's objective."""
    _uses_search = False
    """Whether its antennas are those of its `_search`."""
    _search: AntennaSearch
    _fitted_to_users = False
    """Whether it chose a layout or a period from draws of the room's users."""
    _episodes: Episodes | None = None
    """Those that it plays in a comparison."""

    # What `agents.load` tells:
    _weights_name: str | None = None
    _origin: Origin | None = None
    _cautions: tuple[str, ...] = ()
    _has_foreign_model = False
    """Whether its network is another library's, and so counts as the user's code."""
    _trained_with: tuple[dict[str, Any], ...] = ()
    """The settings of that network's training, if they were recorded."""

    def _efforts(self) -> list[int]:
        """Of its own antenna search, and those of the policies that it holds."""
        parts = [part for part in vars(self).values() if isinstance(part, RoomPolicy)]
        own = [self._search.effort] if self._uses_search else []
        return own + [effort for part in parts for effort in part._efforts()]

    def _envs_search(self) -> AntennaSearch:
        """The search that it expects of the AutoAntenna env."""
        return AntennaSearch(self.config, self._episodes.effort if self._episodes else DEFAULT_EFFORT)

    def _for_episodes(self, episodes: Episodes, shared: Sequence[Any] = ()) -> Self:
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


def _copy_of(policy: Any, shared: Sequence[Any]) -> Any:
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
