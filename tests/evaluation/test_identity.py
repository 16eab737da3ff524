"""What pass-gym can name in full, what it cannot, and how it keeps a policy as it was made."""

import dataclasses
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from support import ENV_ID, SMALL, python

import pass_gym
from pass_gym import SCENARIOS, Config, agents, baselines, tasks
from pass_gym._base import sources
from pass_gym._evaluation.identity import identify
from pass_gym._evaluation.packing import Frozen

CONFIG = Config(**SMALL)


@pytest.mark.parametrize("scenario", ["hall", "downloads"])
def test_all_that_ships_is_named_in_full_and_no_two_alike(scenario):
    config = SCENARIOS[scenario]
    policies = [baselines.make_policy(name, config) for name in baselines.POLICIES if name != "single-user"]
    policies += [baselines.make_policy("two-timescale+search", config, period=3)]
    policies += [agents.load(name, config) for name in ("ppo-general", "ppo-aimed")]
    identities = [identify(policy) for policy in policies]
    assert not any(one.has_users_code for one in identities)
    assert len(set(identities)) == len(policies)


@pytest.mark.slow
def test_another_process_finds_the_same(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "5")
    result = python("""
        from pass_gym import SCENARIOS, baselines
        from pass_gym._evaluation.identity import identify

        print(identify(baselines.make_policy("mpc", SCENARIOS["downloads"])).digest)
    """)
    assert result.stdout.strip() == identify(baselines.make_policy("mpc", SCENARIOS["downloads"])).digest


def test_weights_and_attributes_count_and_playing_does_not():
    agent = agents.load("ppo-general", CONFIG)
    planner = baselines.make_policy("lookahead", CONFIG)
    before = identify(agent), identify(planner)
    policies = {"agent": agent, "planner": planner}
    pass_gym.compare(policies, CONFIG, episodes=1, steps=1, references=False, verbose=False)
    assert (identify(agent), identify(planner)) == before
    with torch.no_grad():
        list(agent._network.parameters())[-1].view(-1)[0] += 1e-3
    planner.horizon = 5.0
    assert identify(agent) != before[0]
    assert identify(planner) != before[1]


def test_traces_count_by_their_tracks(load):
    def room(rows):
        return Config(num_users=1, mobility=load("t,id,x,y\n" + rows))

    there, back = room("0,1,0,0\n1,1,1,1\n2,1,2,2\n"), room("0,1,2,2\n1,1,1,1\n2,1,0,0\n")
    assert not identify(there).has_users_code
    assert identify(there) != identify(back)


def test_any_code_of_the_users_is_noticed(tmp_path):
    class Resting(baselines.WaveguidePolicy):
        def moves(self, scene, deterministic):
            return np.zeros_like(scene.placement.waveguides)

    @dataclasses.dataclass(frozen=True)
    class Dearer(tasks.LeastPower):
        pass

    patched = baselines.make_policy("at-rest", CONFIG)
    patched.moves = lambda scene, deterministic: 0
    hooked = agents.load("ppo-general", CONFIG)
    hooked._network.register_forward_hook(print)
    model = PPO("MlpPolicy", gym.make(ENV_ID, config=CONFIG), device="cpu")
    model.save(tmp_path / "model.zip")
    values = [
        abs,
        Resting(CONFIG),
        patched,
        hooked,
        model.policy,
        agents.load(tmp_path / "model.zip", CONFIG),
        pass_gym.with_wrappers(baselines.make_policy("random", CONFIG), gym.wrappers.ClipAction),
        Config(objective=np.min),
        Config(task=Dearer()),
        baselines.make_policy(
            "at-rest", Config(path_model=lambda placement, users, rng: np.ones((6, 16, 4)))
        ),
    ]
    assert [value for value in values if not identify(value).has_users_code] == []


def test_the_packages_digest_covers_every_file_that_it_runs_on(monkeypatch):
    read = set()
    monkeypatch.setattr(sources, "file_digest", lambda file: read.add(Path(file)))
    sources.package_digest()
    modules = [module for name, module in sys.modules.items() if name.partition(".")[0] == "pass_gym"]
    assert {Path(module.__file__) for module in modules if getattr(module, "__file__", None)} <= read
    assert {"ppo-general.npz", "reference.json", "least_power.py"} <= {file.name for file in read}


HEAD = "import abc, dataclasses, functools, threading, types, numpy as np, torch\n"
CHANGES = [
    ("K = 1\ndef helper(): return [K for _ in 'a'][0]\nit = lambda: helper()", "K = 2"),
    ("k = np.ones(3)\nit = functools.partial(lambda k, _: k[1], k, threading.Lock())", "k[1] = 2"),
    ("helpers = types.ModuleType('helpers'); helpers.k = 1\nit = lambda: helpers.k", "helpers.k = 2"),
    ("class A:\n    __slots__ = ('k',)\na = A(); a.k = 1\nit = lambda: a.k", "a.k = 2"),
    ("n = torch.nn.LayerNorm(1)\nit = lambda: n.weight.item()", "n.weight.data += 1"),
    ("k = [1, (x for x in 'a')]\nit = lambda: k[0]", "k[0] = 2"),
]


@pytest.mark.parametrize(("source", "change"), CHANGES)
def test_a_frozen_policy_stays_as_it_was_wherever_its_values_are_held(source, change):
    space = {"__name__": "__main__"}
    exec(HEAD + source, space)
    frozen = Frozen(space["it"], {})
    exec(change, space)
    assert (frozen.thawed()(), space["it"]()) == (1, 2)
