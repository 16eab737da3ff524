"""What is recorded of 0.1.0: `make_fixtures` runs these on the release, and the tests on the present code."""

import copy
import dataclasses
from collections import defaultdict

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv

import pass_gym
from pass_gym import Config, Placement, agents, baselines

from .records import FIRST, assert_same_decisions, recorded

PLAIN, AUTO = "MovableWaveguidePASS-v0", "MovableWaveguidePASS-AutoAntenna-v0"
SMALL = {"num_waveguides": 4, "antennas_per_waveguide": 2, "num_users": 2, "size_x": 30.0, "size_y": 20.0}
TINY = {**SMALL, "num_waveguides": 3}
EPISODE = 5


class Jitter:
    """A user's own mobility model."""

    def reset(self, config, users, rng):
        return users, np.zeros_like(users)

    def step(self, config, users, rng):
        moved = np.clip(users + rng.normal(0, 1, users.shape), 0, (config.size_x, config.size_y))
        return moved, (moved - users) / config.block_duration


def trace():
    return pass_gym.load_trace(FIRST / "walk.txt", fps=2)


SETTINGS = {
    "default": {},
    "restless": {**SMALL, "num_users": 4, "dwell_time": 15.0, "user_speed": 1.5},
    "radio": {
        **SMALL,
        "height": 4.0,
        "wavelength": 0.02,
        "refractive_index": 1.6,
        "power_dbm": 20.0,
        "noise_dbm": -80.0,
        "attenuation_db_per_m": 0.05,
        "user_distribution": "horizontal",
        "mobility": "static",
    },
    "multipath": {
        **SMALL,
        "rician_factor_db": 6.0,
        "num_scatterers": 2,
        "location_error": 0.2,
        "user_distribution": "random",
        "mobility": "gauss-markov",
    },
    "motors": {
        **SMALL,
        "min_waveguide_gap": 1.0,
        "min_antenna_gap": 0.1,
        "block_duration": 4.0,
        "waveguide_speed": 1.0,
        "antenna_speed": 3.0,
        "initial_layout": "dense",
        "movable_waveguides": [0, 3],
        "motor_energy_per_m": 2.0,
        "energy_weight": 0.01,
        "user_distribution": "vertical",
        "mobility": "random-waypoint",
    },
    "small": SMALL,
    "two-movable": {**SMALL, "movable_waveguides": 2},
    "one-user": {**SMALL, "num_users": 1},
    "trace": {**SMALL, "block_duration": 3.0},
    "own-model": {**SMALL, "mobility": Jitter()},
}


def settings(name):
    if isinstance(name, dict):  # a later release's
        return name
    return {**SETTINGS[name], "mobility": trace()} if name == "trace" else SETTINGS[name]


def config(name):
    return Config(**settings(name))


# Envs


@dataclasses.dataclass(frozen=True)
class Env:
    id: str
    settings: str | dict
    kind: str = "single"
    arguments: dict = dataclasses.field(default_factory=dict)
    options: bool = False

    def make(self):
        arguments = {"max_episode_steps": EPISODE, **self.arguments}
        if self.kind == "single":
            return gym.make(self.id, **settings(self.settings), **arguments)
        if self.kind == "batch":
            return gym.make_vec(self.id, num_envs=3, **settings(self.settings), **arguments)
        return agents.make_vec_env(config(self.settings), 3, env_id=self.id, **arguments)

    @property
    def searched(self):
        """The arrays of a trajectory that depend on the antenna search."""
        names = ("antennas", "reward", "rate", "throughput", "delay") if self.id == AUTO else ()
        return {prefix + name for name in names for prefix in ("", "final_")}


def _mode(mode, **others):
    return {"autoreset_mode": mode, **others}


TRAJECTORIES = {
    **{f"plain-{name}": Env(PLAIN, name) for name in SETTINGS},
    **{f"auto-{name}": Env(AUTO, name) for name in ("default", "radio", "multipath", "motors", "trace")},
    "plain-options": Env(PLAIN, "small", options=True),
    "auto-options": Env(AUTO, "small", arguments={"search_effort": 3}, options=True),
    "plain-batch-next-step": Env(PLAIN, "restless", "batch"),
    "plain-batch-same-step": Env(PLAIN, "multipath", "batch", _mode("SameStep")),
    "plain-batch-disabled": Env(PLAIN, "motors", "batch", _mode(AutoresetMode.DISABLED)),
    "plain-batch-trace": Env(PLAIN, "trace", "batch"),
    "plain-batch-options": Env(PLAIN, "small", "batch", options=True),
    "auto-batch-next-step": Env(AUTO, "multipath", "batch"),
    "auto-batch-same-step": Env(AUTO, "restless", "batch", _mode("SameStep", search_effort=1)),
    "auto-batch-disabled": Env(AUTO, "radio", "batch", _mode("Disabled", num_threads=2)),
    "plain-sb3": Env(PLAIN, "small", "sb3"),
    "auto-sb3": Env(AUTO, "small", "sb3"),
}
SPECS = {
    "plain": Env(PLAIN, "motors"),
    "auto": Env(AUTO, "small", arguments={"search_effort": 3}),
    "plain-batch": Env(PLAIN, "multipath", "batch", _mode("SameStep")),
    "auto-batch": Env(AUTO, "radio", "batch", {"search_effort": 1}),
}
PICKLED_ENVS = {
    "plain": Env(PLAIN, "restless"),
    "plain-motors": Env(PLAIN, "motors"),
    "auto": Env(AUTO, "multipath", arguments={"search_effort": 3}),
    "plain-batch": Env(PLAIN, "multipath", "batch"),
    "auto-batch": Env(AUTO, "restless", "batch", _mode("SameStep")),
    "trace": Env(PLAIN, "trace"),
    "trace-batch": Env(PLAIN, "trace", "batch"),
    "rendering": Env(PLAIN, "small", arguments={"render_mode": "rgb_array"}),
    "never-reset": Env(AUTO, "small"),
    "sb3": Env(PLAIN, "small", "sb3"),
    "auto-sb3": Env(AUTO, "small", "sb3"),
}
_INFO = ("rate", "throughput", "delay", "travel", "energy")


class _Log:
    """Arrays with a row for each step and env."""

    def __init__(self, config):
        self.config, self.rows = config, defaultdict(list)

    def add(self, **values):
        for name, value in values.items():
            self.rows[name].append(np.atleast_1d(value).copy())

    def see(self, observations, prefix=""):
        observations, config = np.atleast_2d(observations), self.config
        first = 5 * config.num_users + config.num_waveguides
        antennas = np.arange(first, first + config.num_waveguides * config.antennas_per_waveguide)
        self.add(**{prefix + "antennas": observations[:, antennas]})
        self.add(**{prefix + "observation": np.delete(observations, antennas, axis=1)})

    def arrays(self):
        return {name: np.concatenate(rows) for name, rows in self.rows.items()}


def _step_single(env, action, log):
    observation, reward, terminated, truncated, info = env.step(action)
    log.see(observation)
    log.add(reward=reward, terminated=terminated, truncated=truncated, **{key: info[key] for key in _INFO})
    log.add(users=env.unwrapped.users, waveguides=env.unwrapped.placement.waveguides)
    if truncated:
        log.see(env.reset()[0])


def _step_batch(env, actions, log):
    observations, rewards, terminated, truncated, info = env.step(actions)
    log.see(observations)
    log.add(reward=rewards, terminated=terminated, truncated=truncated)
    for prefix, part in ("", info), ("final_", info.get("final_info", {})):
        log.add(**{prefix + key: part[key] for key in _INFO if key in part})
        log.add(**{f"{prefix}has_{key}": part["_" + key] for key in _INFO if key in part})
    if "final_obs" in info:
        log.see(np.stack(info["final_obs"][info["_final_obs"]]), "final_")
    if truncated.any() and env.metadata["autoreset_mode"] == AutoresetMode.DISABLED:
        log.see(env.reset(options={"reset_mask": truncated})[0])


def _step_sb3(env, actions, log):
    observations, rewards, dones, infos = env.step(actions)
    log.see(observations)
    log.add(reward=rewards, done=dones)
    for info in infos:
        log.add(truncated=info["TimeLimit.truncated"], **{key: info[key] for key in _INFO})
        if "terminal_observation" in info:
            log.see(info["terminal_observation"], "final_")


def _reset_options():
    antennas = [[1.0, 2.0], [5.0, 25.0], [10.0, 10.5], [0.0, 30.0]]
    return {"users": [[3.0, 4.0], [21.5, 17.0]], "placement": Placement([1.0, 6.0, 7.0, 18.0], antennas)}


def play(env, *, seed=None, options=False, steps=2 * EPISODE + 2):
    """Fixed actions, through the ends of episodes. Without a seed the env goes on from where it is."""
    sb3 = isinstance(env, VecEnv)
    log = _Log(env.get_attr("config")[0] if sb3 else env.unwrapped.config)
    if seed is not None and sb3:
        env.seed(seed)
        log.see(env.reset())
    elif seed is not None:
        log.see(env.reset(seed=seed, options=_reset_options() if options else None)[0])
    step = _step_sb3 if sb3 else _step_batch if isinstance(env, VectorEnv) else _step_single
    shape = (env.num_envs, *env.action_space.shape) if sb3 else env.action_space.shape
    for actions in np.random.default_rng(steps).uniform(-1.1, 1.1, (steps, *shape)):
        actions[..., 0] = 0.4 * actions[..., 0] + 0.2  # most blocks move, and leave time for data
        step(env, actions.astype(np.float32), log)
    return log.arrays()


def trajectory(name):
    case = TRAJECTORIES[name]
    return play(case.make(), seed=7, options=case.options)


def env_to_pickle(name):
    env = PICKLED_ENVS[name].make()
    if name != "never-reset":
        play(env, seed=11, steps=2)
    return env


def continued(name, env):
    return play(env, seed=11 if name == "never-reset" else None)


# Policies

POLICIES = {
    "random": ("random", "small", {"seed": 5}),
    "sparse-fpw": ("sparse-fpw", "small", {}),
    "sparse-fpw-motors": ("sparse-fpw", "motors", {}),
    "dense-fpw": ("dense-fpw", "multipath", {}),
    "single-user": ("single-user", "one-user", {}),
    "two-scale": ("two-scale", "two-movable", {}),
    "delay-aware": ("delay-aware", "restless", {}),
    "two-timescale": ("two-timescale", "multipath", {"period": 3, "realisations": 4}),
    "two-timescale-defaults": ("two-timescale", "small", {}),
    "at-rest": ("at-rest", "small", {}),
    "at-rest-effort": ("at-rest", "motors", {"search_effort": 2}),
}
"""By case: the name, the settings and the options. `lookahead` may improve, so only its pickles are held."""
PICKLED_POLICIES = {
    **POLICIES,
    "lookahead": ("lookahead", "default", {}),
    "lookahead-options": ("lookahead", "small", {"search_effort": 2, "horizon": 300.0}),
}
AGENTS = {
    "guided": (FIRST / "guided", TINY),
    "plain": (FIRST / "plain", TINY),
    "lone-weights": (FIRST / "lone.npz", SMALL),
}
PICKLED_AGENTS = ("guided", "plain")


def policy(case):
    name, scenario, options = PICKLED_POLICIES[case]
    return baselines.make_policy(name, config(scenario), **options)


def agent(case):
    model, scenario = AGENTS[case]
    return agents.load(model, Config(**scenario))


def decider(case):
    return agent(case) if case in AGENTS else policy(case)


def assert_decides_as(release, name, policy, is_network):
    released = recorded("decisions", name, release)
    assert_same_decisions(decisions(policy, released), released, is_network)


def decisions(policy, released=None):
    """A policy's actions and rewards in three short episodes.

    The env follows the `released` actions, if given, so that one tie broken otherwise changes one step only.
    """
    config = policy.config
    env = gym.make(PLAIN, config=config, initial_layout=policy.initial_layout or config.initial_layout)
    env, log, split = env.unwrapped, _Log(config), 1 + config.num_waveguides
    script = None if released is None else iter(np.hstack([released["moves"], released["antennas"]]))
    for seed in range(3):
        observation, state = env.reset(seed=seed)[0], None
        for step in range(4):
            action, state = policy.predict(observation, state, step == 0)
            log.add(moves=action[None, :split], antennas=action[None, split:])
            log.add(reward=copy.deepcopy(env).step(action)[1])
            observation = env.step(action if script is None else next(script))[0]
    return log.arrays()


# Static searches

_FIXED = {"fixed_waveguides": [2.0, 7.0, 12.0, 19.0]}
SEARCHES = {
    "single-user": ("single_user_search", "one-user", {}),
    "single-user-fixed": ("single_user_search", "one-user", {**_FIXED, "points": 200, "window": 0.05}),
    "two-scale": ("two_scale_search", "small", {}),
    "two-scale-fixed": ("two_scale_search", "radio", {**_FIXED, "coarse_points": 40, "seed": 3}),
    "refined": ("refined_search", "small", {}),
    "refined-fixed": ("refined_search", "radio", _FIXED),
}


def searched(case):
    name, scenario, options = SEARCHES[case]
    log = _Log(scenario := config(scenario))
    for users in np.random.default_rng(0).uniform(0, (30, 20), (8, scenario.num_users, 2)):
        found = getattr(baselines, name)(scenario, users, **options)
        log.add(waveguides=found.waveguides[None], antennas=found.antennas[None])
        log.add(rate=pass_gym.max_min_rate(scenario, found, users))
    return log.arrays()


# Values


def scene():
    env = gym.make(PLAIN, config=config("multipath"))
    return pass_gym.read_observation(env.unwrapped.config, env.reset(seed=2)[0])


def scene_arrays(scene):
    """Its fields, and what the public functions make of it."""
    scenario, placement, scatterers = config("multipath"), scene.placement, scene.scatterers
    arrays = {
        "users": scene.users,
        "velocities": scene.velocities,
        "rest_times": scene.rest_times,
        "waveguides": placement.waveguides,
        "antennas": placement.antennas,
        "offsets": scatterers.offsets,
        "gains": scatterers.gains,
        "rate": pass_gym.max_min_rate(scenario, placement, scene.users, scatterers),
        "tight_bound": pass_gym.tight_bound(scenario, placement, scene.users, scatterers),
        "loose_bound": pass_gym.loose_bound(scenario),
        "action": pass_gym.action_for(scenario, placement, _reset_options()["placement"]),
    }
    return {name: np.asarray(value) for name, value in arrays.items()}


# Commands and their files


def flags(settings):
    return [word for name, value in settings.items() for word in ("--" + name.replace("_", "-"), str(value))]


def comparison(scenario, steps=3, out=None):
    names = "random", "sparse-fpw", "dense-fpw", "two-scale", "at-rest"
    policies = {name: baselines.make_policy(name, scenario) for name in names}
    return pass_gym.compare(policies, scenario, episodes=3, seed=4, steps=steps, out=out, verbose=False)


EXPERIMENTS = "table2", "ergodic-rate-vs-rician-factor"
REPRODUCE = ["reproduce", *EXPERIMENTS, *flags({**SMALL, "draws": 2, "realisations": 2, "workers": 1})]
CONFIG_FILES = {"scenario.toml": "motors", "scenario.json": "multipath"}
ROLLOUT = {"guided": 25_600, "plain": 4096}
"""The steps in each run's checkpoint. The guided run was stopped half way to twice as many."""
