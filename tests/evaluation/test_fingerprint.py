"""Whatever can change a policy's play changes its fingerprint, and nothing else does."""

import threading

import gymnasium as gym
import pytest
import torch
from stable_baselines3 import PPO
from support import ENV_ID, SMALL, python

import pass_gym
from pass_gym import Config, agents
from pass_gym._evaluation.jobs.fingerprint import Fingerprint

HEAD = "import abc, dataclasses, enum, functools, types, numba, numpy as np, pass_gym\n"
SOURCES = [
    "it = lambda o: o + X",
    "it = lambda o, k=X: k",
    "it = lambda o, *, k=X: k",
    "it = (lambda k: lambda o: k)(X)",
    "K = X\ndef helper(): return [K for _ in 'a']\nit = lambda o: helper() or it",
    "it = functools.partial(max, X)",
    "it = {'a', 'b', 'c', (X,)}",
    "it = np.array([[0, X]]).T",
    "it = np.random.default_rng(X)",
    "@functools.cache\ndef it(): return X",
    "@numba.njit\ndef it(): return X",
    "helpers = types.ModuleType('helpers'); helpers.k = X\nit = lambda: helpers.k",
    "class A(abc.ABC):\n    @property\n    def k(self): return X\nclass B(A): pass\nit = B()",
    "class A:\n    @staticmethod\n    def k(): return X\n    def f(self): return super().f()\nit = A().f",
    "class A:\n    __slots__ = ('k',)\nit = A(); it.k = X",
    "class A:\n    def __getstate__(self): return {}\nit = A(); it.k = X",
    "class A(enum.Enum):\n    k = X\nit = A.k",
    "@dataclasses.dataclass(frozen=True)\nclass A:\n    k: list = dataclasses.field(default_factory=list)\n"
    "    def __call__(self, rates): return 1.0\nit = pass_gym.Config(objective=A([X]))",
    "it = pass_gym.baselines.make_policy('two-timescale+search', pass_gym.Config(), period=X)",
    "it = pass_gym.with_wrappers(abs, functools.partial(pass_gym.wrappers.DelayRamp, steps=X))",
]


def of(value):
    found = Fingerprint(value)
    assert found.doubts == []
    return found.digest


def made(source, value, head=HEAD):
    space = {"__name__": "__main__"}
    exec(head + "import pass_gym.baselines, pass_gym.wrappers\n" + source.replace("X", str(value)), space)
    return space["it"]


@pytest.mark.parametrize("source", SOURCES)
def test_a_value_counts_wherever_it_is_held_and_its_line_does_not(source):
    assert of(made(source, 1)) == of(made(source, 1, "\n" + HEAD)) != of(made(source, 2))


def test_another_process_finds_the_same(monkeypatch):
    monkeypatch.setenv("PYTHONHASHSEED", "5")
    result = python(f"""
        import pass_gym.baselines, pass_gym.wrappers
        from pass_gym._evaluation.jobs.fingerprint import Fingerprint

        for source in {SOURCES!r}:
            exec({HEAD!r} + source.replace("X", "1"), space := dict(__name__="__main__"))
            print(Fingerprint(space["it"]).digest)
    """)
    assert result.stdout.split() == [of(made(source, 1)) for source in SOURCES], result.stderr


def test_weights_count_and_playing_does_not():
    config = Config(**SMALL)
    agent = agents.load("ppo-general", config)
    model = PPO("MlpPolicy", gym.make(ENV_ID, config=config), seed=0, device="cpu").policy
    model.set_training_mode(False)
    for policy, network in (agent, agent._network), (model, model):
        before = of(policy)
        pass_gym.compare({"a": policy}, config, episodes=1, steps=1, references=False, verbose=False)
        assert of(policy) == before
        with torch.no_grad():
            list(network.parameters())[-1].view(-1)[0] += 1e-3
        assert of(policy) != before


def test_a_file_counts_by_its_content(tmp_path):
    path, found = tmp_path / "weights.txt", set()
    for text in "12":
        path.write_text(text)
        found.add(of([path, threading.Lock()]))
    assert len(found) == 2


@pytest.mark.parametrize(
    "source", ["it = iter(x for x in 'a')", "it = lambda: eval('K')", "it = lambda n: np.load(f'{n}.npy')"]
)
def test_what_cannot_be_read_leaves_a_doubt(source):
    assert Fingerprint([made(source, 1)]).doubts
