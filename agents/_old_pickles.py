"""The classes that agents pickled by 0.1.0 and 0.2.0 name. `pass_gym._released` leads those pickles here."""

from typing import Any

import torch

from pass_gym.agents._networks.first_format import widened
from pass_gym.agents._networks.pair import PairNetwork
from pass_gym.agents._networks.policies import FilteredAgent, PairAgent, PlainAgent  # noqa: F401
from pass_gym.agents._recipes import GuidedAgent  # noqa: F401


class PairPolicy(torch.nn.Module):
    """Only holds the weights."""


_Network = PairPolicy


class ScratchAgent(PairAgent):
    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(old := state["_network"], PairPolicy):
            with torch.random.fork_rng(devices=[]):
                state = {**state, "_network": PairNetwork(32, 1)}
            state["_network"].load_state_dict(widened(old.state_dict()))
        vars(self).update(state)
