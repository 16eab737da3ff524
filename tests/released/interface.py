"""The public interface as JSON values."""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import re

import gymnasium as gym

import pass_gym
from pass_gym import cli

from . import cases
from . import second_cases as second
from . import third_cases as third

MODULES = "pass_gym", "pass_gym.baselines", "pass_gym.agents", "pass_gym.cli"
COMMANDS = "compare", "train", "reproduce", "render"
FIRST = pass_gym.__version__ == "0.1.0"
if not FIRST:
    MODULES, COMMANDS = (*MODULES, "pass_gym.wrappers"), (*COMMANDS, "sweep", "trace")
LATER = pass_gym.__version__ not in ("0.1.0", "0.2.0")
if LATER:
    MODULES, COMMANDS = (*MODULES, "pass_gym.differentiable"), (*COMMANDS, "benchmark", "map")
HAS_TASKS = hasattr(pass_gym, "tasks")
if HAS_TASKS:
    from . import fourth_cases as fourth

    MODULES = (*MODULES, "pass_gym.tasks", "pass_gym.tasks.link")
    COMMANDS = (*COMMANDS, "curves")
HAS_READY_IDS = "MovableWaveguidePASS-Hall-v0" in gym.registry
if HAS_READY_IDS:
    from . import fifth_cases as fifth


def parameters(function):
    """Each one's name, kind and the `repr` of its default, which is None if it has none."""
    return [
        [one.name, one.kind.name, None if one.default is one.empty else repr(one.default)]
        for one in inspect.signature(function).parameters.values()
    ]


def config_defaults():
    config = pass_gym.Config()
    return json.loads(json.dumps({one.name: getattr(config, one.name) for one in dataclasses.fields(config)}))


def exported(module):
    """By name: a function's parameters, or None."""
    module = importlib.import_module(module)
    values = {name: getattr(module, name) for name in module.__all__}
    return {name: parameters(value) if inspect.isfunction(value) else None for name, value in values.items()}


def objects():
    """One of each kind that a user can get hold of, and whether users call its constructor."""
    scene, small = cases.scene(), cases.config("small")
    found = {
        "Config": (small, False),  # its keywords are `config_defaults`
        "Placement": (scene.placement, True),
        "Scatterers": (scene.scatterers, True),
        "Scene": (scene, True),
        "MobilityModel": (pass_gym.MobilityModel, False),
        "Policy": (pass_gym.baselines.Policy, True),
        "trace": (cases.trace(), False),
        "comparison": (cases.comparison(small, steps=1), False),
        **{
            f"policy {name}": (cases.policy(name), False)
            for name in pass_gym.baselines.POLICIES
            if name in cases.PICKLED_POLICIES
        },
        **{f"agent {name}": (cases.agent(name), False) for name in cases.PICKLED_AGENTS},
    }
    for env_id in cases.PLAIN, cases.AUTO:
        for kind in "single", "batch", "sb3":
            env = cases.Env(env_id, "small", kind).make()
            cases.play(env, seed=0, steps=1)
            found[f"{env_id} {kind}"] = env.unwrapped, kind != "sb3"
    if not FIRST:
        found |= second.objects()
    if LATER:
        found |= third.objects()
    if HAS_TASKS:
        found |= fourth.objects()
    if HAS_READY_IDS:
        found |= fifth.objects()
    return found


def members(value, constructed):
    """By name: a method's parameters, or None. What only a library's base class defines is left out."""
    kind = value if isinstance(value, type) else type(value)
    owners = [one for one in kind.__mro__ if one.__module__.startswith("pass_gym")]
    names = sorted({name for one in (*owners, value) for name in getattr(one, "__dict__", ())})
    found = {name: getattr(value, name) for name in names if not name.startswith("_")}
    found = {name: parameters(one) if inspect.isroutine(one) else None for name, one in found.items()}
    return {**found, "__init__": parameters(kind)} if constructed else found


def help_text(command):
    with contextlib.redirect_stdout(io.StringIO()) as printed, contextlib.suppress(SystemExit):
        cli.main([command, "--help"])
    return re.sub(r"\x1b\[[\d;]*m", "", printed.getvalue())


def flags(command):
    """Those that begin an entry of the help, and not those that a description mentions."""
    entries = re.findall(r"^[^\w\n-]{1,4}(--?\w[\w-]*(?:, -[\w-]+)*)", help_text(command), re.MULTILINE)
    return sorted({flag for entry in entries for flag in entry.split(", ")})


def experiments():
    text = re.sub(r"[^\w,.:-]", "", help_text("reproduce"))
    return re.search(r"Bydefaultall:([^.]+)", text)[1].split(",")


def describe():
    return {
        "config": config_defaults(),
        "policies": list(pass_gym.baselines.POLICIES),
        "experiments": experiments(),
        "modules": {module: exported(module) for module in MODULES},
        "objects": {name: members(*entry) for name, entry in objects().items()},
        "flags": {command: flags(command) for command in COMMANDS},
    }
