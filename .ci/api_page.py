"""Writes docs/api.md from the public names and the first lines of their docstrings. Run `make api`."""

import importlib
import inspect
import re
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
MODULES = "", ".tasks", ".tasks.link", ".wrappers", ".baselines", ".agents", ".differentiable"
INTRODUCTION = """# API reference

Each name links to its source, whose docstring has the arguments. `help(name)` prints that too, and
`make docs` builds a site with all of them.
"""
CONSTANTS = {  # they have no docstrings
    "BENCHMARK_ROOMS": ("pass_gym._benchmark.rooms", "The benchmark's configs, by name."),
    "SCENARIOS": ("pass_gym._scenarios", "The scenarios' configs, by name."),
    "Arrays": ("pass_gym._settings.task", "The type of a task's `state` and `controls`, for annotations."),
    "POLICIES": ("pass_gym.baselines", "The names of the baselines."),
    "__version__": ("pass_gym._version", "The release."),
}


def source_of(module: str) -> str:
    """Its file's path in the repository, where `agents/` and `baselines/` are at the top."""
    path = re.sub(r"^pass_gym\.(?=agents|baselines)", "", module).replace(".", "/")
    return f"{path}/__init__.py" if (ROOT / path).is_dir() else f"{path}.py"


def line_about(name: str, value: object) -> str:
    if name in CONSTANTS:
        module, text = CONSTANTS[name]
    else:
        module = value.__module__
        first_line = inspect.getdoc(value).splitlines()[0]
        text = re.split(r"(?<!\bal\.)(?<=[^.]\.) (?=[A-Z`])", first_line)[0]
    return f"- [`{name}`](../{source_of(module)}): {text}\n"


def returned_classes() -> list[type]:
    """Those that the site's page of docstrings lists from private modules."""
    directives = (ROOT / ".ci/docstrings.md").read_text(encoding="utf-8")
    found = re.findall(r"^::: (pass_gym\S*\._\S+)\.(\w+)$", directives, re.MULTILINE)
    return [getattr(importlib.import_module(module), name) for module, name in found]


def page() -> str:
    text = INTRODUCTION
    for suffix in MODULES:
        module = importlib.import_module("pass_gym" + suffix)
        text += f"\n## `{module.__name__}`\n\n"
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.ismodule(value):
                text += line_about(name, value)
    text += "\n## What you get back\n\n"
    for kind in returned_classes():
        text += line_about(kind.__name__, kind)
    return text


if __name__ == "__main__":
    (ROOT / "docs/api.md").write_text(page(), encoding="utf-8")
