"""Writes `fixtures/<release>/` with the release itself, never with the working tree.

With the release's source in `$source`, and from a folder outside the clone:

    pip install --no-deps --target site "$source"
    PYTHONPATH="site:$clone/tests" python -m released.make_fixtures site

Release 0.1.0 is commit b2cc92a.
Release 0.2.0 is commit 803d16f, 0.3.0 is f1110d7, 0.4.0 is 1010a99, and 0.5.0 is e17509e.
"""

import dataclasses
import importlib
import inspect
import io
import json
import pickle
import shutil
import sys
from pathlib import Path
from unittest import mock

import numpy as np
from stable_baselines3 import PPO

import pass_gym
from pass_gym import Config, agents, baselines, cli

from . import cases
from . import second_cases as second
from . import third_cases as third
from .records import SECOND

FIXTURES = SECOND.with_name(pass_gym.__version__)


def write_text(name, text):
    (FIXTURES / name).parent.mkdir(exist_ok=True)
    (FIXTURES / name).write_text(text + "\n", encoding="utf-8")


def write_arrays(group, results):
    arrays = {f"{case}/{name}": array for case, result in results.items() for name, array in result.items()}
    np.savez_compressed(FIXTURES / f"{group}.npz", **arrays)


def write_pickle(name, value):
    (FIXTURES / "pickles").mkdir(exist_ok=True)
    (FIXTURES / "pickles" / f"{name}.pickle").write_bytes(pickle.dumps(value))
    return value


def write_inputs():
    """A made-up trace of six people who come and go, and the config files."""
    rows = [
        f"{frame}\t{person}\t{0.5 * (frame - 6 * person):.2f}\t{2 * person + np.sin(frame / 4 + person):.2f}"
        for frame in range(54)
        for person in range(6)
        if 0 <= frame - 6 * person < 24
    ]
    write_text("walk.txt", "\n".join(rows))
    toml, as_json = ({"format_version": 1, **cases.SETTINGS[name]} for name in cases.CONFIG_FILES.values())
    lines = [f"{name} = {json.dumps(value)}" for name, value in toml.items()]
    write_text("scenario.toml", "\n".join([*lines, 'Rician-Factor-dB = "None"  # TOML has no null']))
    write_text("scenario.json", json.dumps({**as_json, "antenna_speed": None}, indent=2))


def write_runs():
    tiny = Config(**cases.TINY)
    for recipe, steps in cases.ROLLOUT.items():
        agents.train(tiny, out=FIXTURES / recipe, recipe=recipe, steps=steps, seed=1, verbose=False)
    with mock.patch.object(PPO, "learn", side_effect=KeyboardInterrupt):
        steps = 2 * cases.ROLLOUT["guided"]
        assert (
            cli.main(["train", "--resume", "--steps", str(steps), "--out", str(FIXTURES / "guided")]) == 130
        )
    lone = agents.train(tiny, out=FIXTURES / "lone", steps=cases.ROLLOUT["guided"], seed=2, verbose=False)
    (lone / "weights.npz").rename(FIXTURES / "lone.npz")
    shutil.rmtree(lone)


def write_decisions():
    results = {name: cases.decisions(cases.policy(name)) for name in cases.PICKLED_POLICIES}
    results |= {name: cases.decisions(cases.agent(name)) for name in cases.AGENTS}
    for name in "lookahead", "lookahead-options", *cases.AGENTS:
        assert results[name]["moves"][:, 1:].any(), f"{name} never moves, so its record would show little"
    write_arrays("decisions", results)


def write_specs():
    envs = {name: case.make() for name, case in cases.SPECS.items()}
    for name, env in envs.items():
        write_text(f"specs/{name}.json", env.spec.to_json())
    write_arrays("specs", {name: cases.play(env, seed=3) for name, env in envs.items()})


def write_pickles(comparison):
    scene = cases.scene()
    write_arrays("values", {"scene": cases.scene_arrays(scene)})
    values = {
        "config": cases.config("motors"),
        "config-trace": cases.config("trace"),
        "placement": scene.placement,
        "scatterers": scene.scatterers,
        "scene": scene,
        "trace": cases.trace(),
        "comparison": comparison,
        **{f"policy-{name}": cases.policy(name) for name in cases.PICKLED_POLICIES},
        **{f"agent-{name}": cases.agent(name) for name in cases.PICKLED_AGENTS},
    }
    for name, value in values.items():
        write_pickle(name, value)
    envs = {name: write_pickle(f"env-{name}", cases.env_to_pickle(name)) for name in cases.PICKLED_ENVS}
    write_arrays("continued", {name: cases.continued(name, env) for name, env in envs.items()})


def remove_dated_files():
    """Plots carry a date, and TensorBoard's files a host name too."""
    for path in [*FIXTURES.rglob("*.png"), *FIXTURES.rglob("*.pdf")]:
        path.unlink()
    for path in list(FIXTURES.rglob("tensorboard")):
        shutil.rmtree(path)


def write_first():
    write_inputs()
    write_arrays("trajectories", {name: cases.trajectory(name) for name in cases.TRAJECTORIES})
    write_arrays("searches", {name: cases.searched(name) for name in cases.SEARCHES})
    write_specs()
    write_runs()
    write_decisions()
    write_pickles(cases.comparison(cases.config("two-movable"), out=FIXTURES / "comparison"))
    assert cli.main([*cases.REPRODUCE, "--out", str(FIXTURES / "paper")]) == 0


def write_second():
    for name, (text, _) in second.CONFIG_FILES.items():
        write_text(name, text)
    write_arrays(
        "trajectories", {name: cases.play(case.make(), seed=7) for name, case in second.ENVS.items()}
    )
    specs = {name: second.env(name) for name in second.SPECS}
    for name, env in specs.items():
        write_text(f"specs/{name}.json", env.spec.to_json())
    write_arrays("specs", {name: second.play(env, seed=3) for name, env in specs.items()})
    envs = {name: write_pickle(f"env-{name}", second.env_to_pickle(name)) for name in second.PICKLED_ENVS}
    write_arrays("continued", {name: second.play(env) for name, env in envs.items()})
    for recipe, steps in second.STEPS.items():
        agents.train(second.ROOM, out=FIXTURES / recipe, recipe=recipe, steps=steps, seed=1, verbose=False)
    second.save_zip(FIXTURES / "zip")
    deciders = {name: second.decider(name) for name in second.DECIDERS}
    write_arrays("decisions", {name: cases.decisions(one) for name, one in deciders.items()})
    for name in second.PICKLED_DECIDERS:
        write_pickle(f"policy-{name}", second.decider(name))
    write_arrays("values", {"functions": second.functions()})
    write_pickle("config", second.ROOM)
    write_pickle("trace", cases.trace())
    write_pickle("block", second.block())
    write_pickle("wrapped", second.wrapped())
    write_pickle("comparison", second.comparison(FIXTURES / "comparison"))
    write_pickle("sweep", second.sweep(FIXTURES / "sweep"))
    assert cli.main([*second.REPRODUCE, "--out", str(FIXTURES / "paper")]) == 0


def write_third():
    write_arrays("trajectories", {name: second.play(third.env(name), seed=7) for name in third.ENVS})
    for name in third.SPECS:
        write_text(f"specs/{name}.json", third.env(name).spec.to_json())
    envs = {name: write_pickle(f"env-{name}", third.env_to_pickle(name)) for name in third.ENVS}
    write_arrays("continued", {name: second.play(env) for name, env in envs.items()})
    for name, (rooms, options) in third.RUNS.items():
        agents.train(rooms, out=FIXTURES / name, steps=third.STEPS, seed=1, verbose=False, **options)
    write_arrays("decisions", {name: cases.decisions(third.decider(name)) for name in third.DECIDERS})
    for name in third.PICKLED_DECIDERS:
        write_pickle(f"policy-{name}", third.decider(name))
    write_arrays("values", {"functions": third.functions()})
    public = {name: getattr(pass_gym, name) for name in pass_gym.__all__}
    write_pickle("functions", {name: value for name, value in public.items() if inspect.isfunction(value)})
    write_pickle("rooms", third.DRAWN)
    write_pickle("wrapped", third.wrapped())
    write_pickle("comparison", third.comparison(FIXTURES / "comparison"))
    write_pickle("benchmark", third.benchmark(FIXTURES / "benchmark"))


def write_fourth():
    from . import fourth_cases as fourth  # earlier releases have no tasks to import

    write_text("room.toml", fourth.CONFIG_FILE)
    write_arrays("trajectories", {name: second.play(fourth.env(name), seed=7) for name in fourth.ENVS})
    for name in fourth.SPECS:
        write_text(f"specs/{name}.json", fourth.env(name).spec.to_json())
    envs = {name: write_pickle(f"env-{name}", fourth.env_to_pickle(name)) for name in fourth.PICKLED_ENVS}
    write_arrays("continued", {name: second.play(env) for name, env in envs.items()})
    write_arrays("values", {"functions": fourth.functions()})
    write_pickle("configs", {task: fourth.room(task) for task in fourth.TASKS})
    write_pickle("simulated", fourth.simulated())

    fourth.train_runs()
    fourth.train_studies()
    deciders = {run: fourth.agent(run) for run in fourth.NETWORKS}
    deciders |= {case: fourth.planner(case) for case in fourth.PLANNERS}
    deciders["at-rest"] = fourth.resting()
    for name in *fourth.PICKLED_NETWORKS, *fourth.PLANNERS, "at-rest":
        write_pickle(f"policy-{name}", deciders[name])
    write_arrays("decisions", {name: cases.decisions(one) for name, one in deciders.items()})

    write_pickle("comparison", fourth.comparison(FIXTURES / "comparison"))
    for task in fourth.SWEEPS:
        write_pickle(f"sweep-{task}", fourth.sweep(task, FIXTURES / f"sweep-{task}"))


def write_pickled_names():
    """The classes and functions that the pickles of public objects name."""
    names = set()

    class Noting(pickle.Pickler):
        def reducer_override(self, value):
            if (inspect.isclass(value) or inspect.isfunction(value)) and value.__module__.startswith(
                "pass_gym"
            ):
                names.add(f"{value.__module__}:{value.__qualname__}")
            return NotImplemented

    parts = "", ".agents", ".baselines", ".differentiable", ".tasks", ".tasks.link", ".wrappers"
    modules = [importlib.import_module(f"pass_gym{part}") for part in parts]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    room = dataclasses.replace(pass_gym.SCENARIOS["hall"], num_users=1, waveguide_speed=0.05)
    policies = [baselines.make_policy(name, room) for name in baselines.POLICIES]
    policies += [agents.load(name, room) for name in ("ppo-general", "ppo-aimed", "ppo-cloned")]
    wrappers = [getattr(pass_gym.wrappers, name)._for_batches for name in pass_gym.wrappers.__all__]
    stored = [pickle.loads(path.read_bytes()) for path in FIXTURES.parent.glob("*/pickles/*")]
    Noting(io.BytesIO()).dump([[*filter(callable, public)], policies, wrappers, stored])
    write_text("pickled_names.json", json.dumps(sorted(names), indent=0))


def write_fifth():
    from . import fifth_cases as fifth  # earlier releases lack its ids

    envs = {name: case.make() for name, case in fifth.ENVS.items()}
    write_arrays("trajectories", {name: second.play(env, seed=7) for name, env in envs.items()})
    for name in fifth.SPECS:
        write_text(f"specs/{name}.json", envs[name].spec.to_json())
    envs = {name: write_pickle(f"env-{name}", fifth.env_to_pickle(name)) for name in fifth.ENVS}
    write_arrays("continued", {name: second.play(env) for name, env in envs.items()})

    fifth.train_run()
    fifth.save_model()
    write_arrays("values", {"model": fifth.model_actions()})
    deciders = {name: write_pickle(f"policy-{name}", fifth.decider(name)) for name in fifth.DECIDERS}
    write_arrays("decisions", {name: cases.decisions(one) for name, one in deciders.items()})

    write_pickle("players", fifth.players())
    write_pickle("trace-part", fifth.trace_part())
    write_pickle("comparison", fifth.comparison(FIXTURES / "comparison"))
    write_pickle("sweep", fifth.sweep(FIXTURES / "sweep"))
    write_pickled_names()


def main(site):
    if not Path(pass_gym.__file__).resolve().is_relative_to(site):
        sys.exit(f"{pass_gym.__file__} is not the release in {site}.")
    writers = {
        "0.1.0": write_first,
        "0.2.0": write_second,
        "0.3.0": write_third,
        "0.4.0": write_fourth,
        "0.5.0": write_fifth,
    }
    write = writers[pass_gym.__version__]
    shutil.rmtree(FIXTURES, ignore_errors=True)
    FIXTURES.mkdir(parents=True)
    write()
    remove_dated_files()


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
