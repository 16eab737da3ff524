"""The baseline for any task, objective, precoder and channel."""

from pass_gym._base.arrays import Array
from pass_gym._base.checks import integer
from pass_gym._settings.config import Config
from pass_gym.baselines._policies.policy import Policy, State
from pass_gym.baselines._searches.cross_entropy import Tuning, best_actions

_USUAL = Tuning()


class CrossEntropy(Policy):
    """Searches for the best reward in this block. Every decision starts from the same `seed`."""

    _blind = False

    def __init__(
        self, config: Config, rounds: int = _USUAL.rounds, candidates: int = _USUAL.candidates, seed: int = 0
    ) -> None:
        super().__init__(config)
        self.tuning = Tuning(integer("rounds", rounds, 1, 1000), integer("candidates", candidates, 2, 10_000))
        self.seed = integer("seed", seed, 0)

    def act(self, observations: Array, memory: State, deterministic: bool) -> Array:
        return best_actions(self.config, observations, self.tuning, self.seed)
