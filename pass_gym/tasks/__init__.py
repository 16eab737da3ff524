"""Other problems on the env's physics. Pass one as `task=`, or write your own."""

from pass_gym._settings.task import Entry, Outcome, Task
from pass_gym.tasks import link

__all__ = ["Entry", "Outcome", "Task", "link"]
