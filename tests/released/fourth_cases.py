"""What is recorded of 0.4.0: a program with tasks and studies, and its files of each kind."""

import contextlib
import dataclasses
from dataclasses import dataclass, field

import gymnasium as gym
import numpy as np

import pass_gym
from pass_gym import agents, baselines, tasks
from pass_gym.tasks import Entry, Outcome, Task, link

from . import cases
from . import second_cases as second
from .cases import AUTO, PLAIN, Env
from .records import FOURTH
from .second_cases import ROOM

# A user's tasks. Stored runs and pickles name these classes, so they stay as they are.


@dataclass(frozen=True)
class Battery:
    joules: float = 0.75
    harvest: float = 0.02


@dataclass(frozen=True)
class Harvest(Task):
    """Each user's power comes out of a battery, which the weather fills."""

    prices: dict = field(default_factory=lambda: {"watts": 20.0, "travel": 0.05})
    battery: Battery = Battery()
    bonus: float = 0.5
    unit = "coins"

    def state_entries(self, config):
        return {
            "charge": Entry(0, self.battery.joules, per_user=True),
            "weather": Entry(0.5, 1.5, observed=False),
        }

    def control_entries(self, config):
        return {"watts": Entry(0, 0.01, per_user=True)}

    def start(self, config, draws):
        return {"charge": self.battery.joules * draws.uniform(config.num_users)}

    def rule(self, config, block, state, draws):
        return {"watts": 0.01 * state["charge"] / self.battery.joules}

    def step(self, config, block, controls, state, draws):
        watts = np.minimum(controls["watts"], state["charge"] / config.block_duration)
        rates = link.downlink_rates(config, block.channel, link.beams(config, block.channel), watts)
        income = self.bonus * rates.min(axis=1) * block.seconds / config.block_duration
        cost = self.prices["watts"] * watts.sum(axis=1) + self.prices["travel"] * block.travel

        harvested = self.battery.harvest * state["weather"][:, None] * draws.poisson(2, config.num_users)
        charge = state["charge"] - watts * block.seconds[:, None] + harvested
        after = {
            "charge": np.clip(charge, 0, self.battery.joules),
            "weather": np.clip(1 + 0.2 * draws.normal(), 0.5, 1.5),
        }
        return Outcome(income - cost, after, {"watts": watts.sum(axis=1)})


@dataclass(frozen=True)
class Lottery(Task):
    """Its rule draws, and it counts in whole numbers. 0.4.0 got both wrong, so its scores are not held."""

    def state_entries(self, config):
        return {"turn": Entry(0, 7)}

    def control_entries(self, config):
        return {"send": Entry(0, 1), "slot": Entry(0, 7)}

    def rule(self, config, block, state, draws):
        return {"send": draws.uniform(), "slot": state["turn"]}

    def step(self, config, block, controls, state, draws):
        on_time = controls["slot"].astype(int) == state["turn"]
        return Outcome(on_time * controls["send"], {"turn": (state["turn"] + 1) % 8})


TASKS = {
    "downlink": tasks.Downlink(control="beams", pilot_dbm=0),
    "uplink": tasks.Uplink(control="power", user_power_dbm=5),
    "energy-efficiency": tasks.EnergyEfficiency(control="power", min_rate=1),
    "least-power": tasks.LeastPower(min_rate=1.5),
    "traffic": tasks.Traffic(control="priority", arrival_rate=0.05, file_size=400, buffer=1200),
    "harvest": Harvest(),
    "lottery": Lottery(),
}


def room(task):
    return dataclasses.replace(ROOM, task=TASKS.get(task))


# Envs

_AS_A_DICT = {**cases.TINY, "task": {"name": "traffic", "control": "priority", "arrival_rate": 0.1}}
ENVS = {
    **{name: Env(PLAIN, {"config": room(name)}) for name in TASKS if name != "lottery"},
    "downloads": Env(PLAIN, {"scenario": "downloads"}),
    "low-energy": Env(PLAIN, {"scenario": "low-energy"}),
    "named": Env(PLAIN, {**cases.TINY, "task": "uplink"}),
    "dict": Env(PLAIN, _AS_A_DICT),
    "dict-batch": Env(PLAIN, _AS_A_DICT, "batch"),
    "harvest-batch": Env(PLAIN, {"config": room("harvest")}, "batch", {"autoreset_mode": "SameStep"}),
    "harvest-sb3": Env(PLAIN, {**cases.TINY, "task": Harvest()}, "sb3"),
    "auto-harvest": Env(AUTO, {"config": room("harvest")}),
    "wrapped": Env(PLAIN, _AS_A_DICT),
    "wrapped-batch": Env(PLAIN, _AS_A_DICT, "batch"),
}
SPECS = ("traffic", "downloads", "named", "dict", "dict-batch", "wrapped")
PICKLED_ENVS = (
    *("downlink", "energy-efficiency", "traffic", "dict-batch", "wrapped", "wrapped-batch"),
    *("harvest", "harvest-batch", "harvest-sb3", "auto-harvest"),
)


def env(name):
    made = ENVS[name].make()
    if name.startswith("wrapped"):
        return pass_gym.wrappers.RelativeObservation(pass_gym.wrappers.AimedAntennas(made))
    return made


def env_to_pickle(name):
    made = env(name)
    second.play(made, seed=11, steps=2)
    return made


def simulated():
    config = room("energy-efficiency")
    scene = pass_gym.read_observation(config, gym.make(PLAIN, config=config).reset(seed=2)[0])
    actions = np.random.default_rng(0).uniform(-0.3, 0.6, (3, 12))
    return pass_gym.simulate(config, scene, actions)


def functions():
    after = simulated()
    channel = pass_gym.channel(ROOM, after.scene.placement, after.scene.users)
    beams = link.beams(ROOM, channel)
    rates = link.downlink_rates(ROOM, channel, beams, link.powers(ROOM, channel, beams))
    return {
        "simulated": after.reward,
        "downlink": rates,
        "objective": link.objective(ROOM, rates),
        "uplink": link.uplink_rates(ROOM, channel, 0.01),
        "least_powers": np.log(link.least_powers(ROOM, channel, 1.5).powers),
    }


# Runs and studies

STEPS = 80
"""In the checkpoint of each run, but for the first seed of the unfinished study, which has twice as many."""
_SHORT = {"envs": 8, "rollout": 5, "minibatch": 20, "width": 8}
_CONTROLS = {**_SHORT, "aim_minibatch": 4, "control_width": 8, "control_updates": 2}
_AIMS = {**_CONTROLS, "aim_width": 8, "aim_rounds": 1, "aim_updates": 2}
RUNS = {
    "traffic": {"recipe": "scratch", "hyperparameters": _CONTROLS},
    "harvest": {"hyperparameters": _AIMS},
    "lottery": {"recipe": "scratch", "hyperparameters": _CONTROLS},
}
"""By task."""
SEEDS = [3, 5]


def train_runs():
    for task, options in RUNS.items():
        agents.train(room(task), out=FOURTH / task, steps=STEPS, seed=1, verbose=False, **options)


def train_studies():
    options = {"steps": STEPS, "seeds": SEEDS, "recipe": "scratch", "verbose": False}
    agents.train(room("energy-efficiency"), out=FOURTH / "study", hyperparameters=_CONTROLS, **options)
    agents.train(ROOM, out=FOURTH / "unfinished", hyperparameters=_SHORT, **options)
    agents.train(out=FOURTH / "unfinished", resume=True, steps=2 * STEPS, seeds=SEEDS[:1], verbose=False)


# Policies and agents

NETWORKS = {
    "traffic": "traffic",
    "harvest": "harvest",
    "study/seed-3": "energy-efficiency",
    "study/seed-5": "energy-efficiency",
    "unfinished/seed-5": None,
}
"""The task of each run whose decisions are held."""
PICKLED_NETWORKS = ("traffic", "harvest")
PLANNERS = {
    "mpc": ("mpc", "harvest", {"search_effort": 2, "seed": 4}),
    "mpc-no-task": ("mpc", None, {}),
    "particle-swarm": ("particle-swarm", "energy-efficiency", {"rounds": 4, "particles": 16}),
    "lookahead": ("lookahead", "energy-efficiency", {}),
}
"""By case: the name, the task and the options. They may improve, so their pickles need only play well."""


def agent(run, folder=FOURTH):
    with contextlib.chdir(folder):  # an agent keeps the path that it was given
        return agents.load(run, room(NETWORKS[run]), search_effort=2)


def planner(case):
    name, task, options = PLANNERS[case]
    return baselines.make_policy(name, room(task), **options)


def resting():
    return baselines.make_policy("at-rest", room("harvest"))


# Commands and their files


def comparison(out=None):
    config = room("energy-efficiency")
    with contextlib.chdir(FOURTH):
        policies = {
            "study": agents.load("study", config),
            "at-rest": baselines.make_policy("at-rest", config),
        }
    return pass_gym.compare(policies, config, episodes=3, seed=0, steps=3, out=out, verbose=False)


SWEEPS = {"energy-efficiency": ("task.min_rate", [1, 4]), "harvest": ("task.bonus", [0.5, 2])}
"""By task."""


def sweep(task, out=None, **options):
    def make(config):
        return {name: baselines.make_policy(name, config) for name in ("random", "at-rest")}

    setting, values = SWEEPS[task]
    options = {"episodes": 2, "seed": 0, "steps": 3, "verbose": False, **options}
    return pass_gym.sweep(make, setting, values, room(task), out=out, **options)


CONFIG_FILE = """format_version = 1
scenario = "hall"

[task]
name = "energy-efficiency"
control = "power"
min_rate = 1"""
