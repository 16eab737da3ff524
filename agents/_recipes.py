"""The table of recipes."""

from pass_gym.agents._guided.recipe import Guided
from pass_gym.agents._training.plain import Plain
from pass_gym.agents._training.recipe import Recipe
from pass_gym.agents._training.sac import Sac
from pass_gym.agents._training.scratch import Scratch

RECIPES: dict[str, Recipe] = {"scratch": Scratch(), "sac": Sac(), "guided": Guided(), "plain": Plain()}
