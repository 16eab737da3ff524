"""Prints, as pip constraints, the lowest version that setup.cfg allows of each package that users install."""

import configparser
import re
import sys
from pathlib import Path

USERS_EXTRAS = ("agents", "cluster")


def lowest_pins(setup: Path) -> list[str]:
    settings = configparser.ConfigParser()
    settings.read(setup, encoding="utf-8")
    lists = [settings["options"]["install_requires"]]
    lists += [settings["options.extras_require"][extra] for extra in USERS_EXTRAS]
    pins = []
    for requirement in filter(None, "\n".join(lists).splitlines()):
        if not (bound := re.match(r"([\w.-]+).*>=\s*([\w.]+)", requirement)):
            sys.exit(f"{requirement} in {setup.name} has no lower bound. Give it one with >=.")
        pins.append(f"{bound[1]}=={bound[2]}")
    return pins


if __name__ == "__main__":
    print(*lowest_pins(Path(__file__).parents[1] / "setup.cfg"), sep="\n")
