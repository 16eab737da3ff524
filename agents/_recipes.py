"""The table of recipes. Pickles of 0.1.0 look for `GuidedAgent` and `PlainAgent` here."""

from pass_gym.agents._aimed.recipe import Aimed
from pass_gym.agents._guided.recipe import Guided, GuidedAgent  # noqa: F401
from pass_gym.agents._networks.policies import PlainAgent  # noqa: F401
from pass_gym.agents._training.plain import Plain
from pass_gym.agents._training.recipe import Recipe
from pass_gym.agents._training.sac import Sac
from pass_gym.agents._training.scratch import Scratch

RECIPES: dict[str, Recipe] = {
    "scratch": Scratch(),
    "aimed": Aimed(),
    "sac": Sac(),
    "guided": Guided(),
    "plain": Plain(),
}
