"""What a word on the command line stands for."""

import re

from pass_gym._evaluation.playing.words import named_values
from pass_gym._settings.task import Task, checked_task


def task_from(word: str) -> Task | None:
    """As in `traffic:file_size=100,buffer=300`."""
    name, *options = re.split("[:,]", "".join(word.lower().split()))
    if name == "none" and not options:
        return None
    return checked_task({**named_values(options, repr(word)), "name": name.replace("_", "-")})
