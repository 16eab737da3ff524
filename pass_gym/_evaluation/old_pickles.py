"""The classes that policies pickled by 0.5.0 and earlier name. `pass_gym._released` leads those here."""

import dataclasses
from typing import Any, NamedTuple

from pass_gym._evaluation.players import Player, with_wrappers
from pass_gym._sb3.model import Model
from pass_gym._sb3.training import OF_READY_IDS, Training, Wrapping
from pass_gym._settings.config import Config, describe
from pass_gym.wrappers._ready import READY_IDS


class Setup(NamedTuple):
    env_id: str
    ours: frozenset[str]
    translating: tuple[str, ...]
    unknown: frozenset[str]
    config: Config | None


def _training(setup: Setup | None) -> Training:
    if setup is None:
        return Training()
    brought = OF_READY_IDS if setup.env_id in READY_IDS else ()
    names = (*brought, *sorted(setup.ours.difference(brought)), *reversed(setup.translating))
    return Training(Wrapping(setup.env_id, names), (describe(setup.config),) if setup.config else ())


class SavedModel(Model):
    def __setstate__(self, state: dict[str, Any]) -> None:
        model = Model(
            state["_network"], state["_statistics"], _training(state["_trained_in"]), state["env_id"]
        )
        vars(self).update(vars(model), _weights_name=state.get("_weights_name"), _origin=state.get("_origin"))
        object.__setattr__(self, "__class__", Model)


class Wrapped(Player):
    def __setstate__(self, state: dict[str, Any]) -> None:
        options = {"env_id": state["env_id"], "normalization": state["normalization"]}
        player = with_wrappers(state["policy"], *state["wrappers"], **options)
        if isinstance(player.policy, Model) and state.get("_trained_in"):
            model = dataclasses.replace(player.policy, training=_training(state["_trained_in"]))
            player = dataclasses.replace(player, policy=model)
        vars(self).update(vars(player))
        object.__setattr__(self, "__class__", Player)
