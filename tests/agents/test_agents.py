import dataclasses
import json
import pickle
import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch
from support import AUTO_ID, ENV_ID, PAPERS_PROBLEMS, SMALL, SMALL_FLAGS, read_rows, started, sum_of_roots

import pass_gym
from pass_gym import Config, agents, baselines
from pass_gym.agents import _weights

CONFIG = Config(**SMALL)
SHIPPED = Path(agents.__file__).with_name("weights") / "ppo-general.npz"


def summary(policies, config, **options):
    return pass_gym.compare(policies, config, references=False, verbose=False, **options).summary()


@pytest.fixture(scope="module")
def short_run(tmp_path_factory):
    return agents.train(CONFIG, out=tmp_path_factory.mktemp("run"), steps=1, verbose=False)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", PAPERS_PROBLEMS)
def test_the_shipped_agents_earn_most_of_the_planners_gain(scenario):
    config = pass_gym.SCENARIOS[scenario]
    planner = "mapping" if config.clutter else "lookahead"
    policies = {name: baselines.make_policy(name, config) for name in ("at-rest", planner)}
    episodes = 3 if config.clutter else 6  # there the gain is large, and a decision slow
    result = summary(
        {**policies, "ppo": agents.load("ppo", config)}, config, episodes=episodes, search_effort=1
    )
    assert result["ppo"]["difference"] > 0.8 * result[planner]["difference"] > 0.2
    about = _weights.read(SHIPPED.with_name(f"ppo-{scenario}.npz"))[0]
    assert (about["recipe"], Config(**about["config"])) == ("scratch", config)


@pytest.mark.slow
def test_ppo_is_the_general_agent_outside_the_named_scenarios():
    config = dataclasses.replace(pass_gym.SCENARIOS["hall"], height=4)
    observation = started(config=config)[1]
    ppo, general, hall = (
        agents.load(name, config).predict(observation)[0] for name in ("ppo", "ppo-general", "ppo-hall")
    )
    assert ppo.tolist() == general.tolist() != hall.tolist()


@pytest.mark.slow
def test_scratch_learns_from_random_weights(tmp_path):
    run = agents.train(pass_gym.SCENARIOS["hall"], out=tmp_path, steps=80_000, verbose=False)
    _, rest, _, _, planner, first, *_, last = (
        float(row["reward"]) for row in read_rows(run / "learning_curve.csv")
    )
    assert first < rest + 0.2 * (planner - rest)
    assert last > rest + 0.8 * (planner - rest)


@pytest.mark.slow
@pytest.mark.usefixtures("one_baseline")
@pytest.mark.parametrize(
    ("recipe", "settings"),
    [
        ("aimed", {"antenna_speed": 1}),
        ("scratch", {"objective": sum_of_roots, "antenna_speed": 1, "movable_waveguides": 2}),
        ("scratch", {"waveguide_speed": 0, "user_speed": 0}),
    ],
)
def test_every_recipe_trains_resumes_and_loads(recipe, settings, tmp_path):
    config = dataclasses.replace(CONFIG, **settings)
    agents.train(config, out=tmp_path, recipe=recipe, steps=6000, verbose=False)
    about, before = _weights.read(tmp_path / "weights.npz")
    agents.train(config, out=tmp_path, steps=about["steps"] + 128, resume=True, verbose=False)
    after = _weights.read(tmp_path / "weights.npz")[1]
    assert 0 < max((after[name] - before[name]).abs().max() for name in before if name != "log_std") < 0.1
    reward = summary({"run": agents.load(tmp_path, config)}, config, episodes=8, seed=10**6)["run"]["reward"]
    assert reward == pytest.approx(float(read_rows(tmp_path / "learning_curve.csv")[-1]["reward"]))


def test_a_run_is_complete(short_run):
    policies = {"run": agents.load(short_run, CONFIG)}
    record = json.loads((short_run / "run.json").read_text())
    assert (record["format_version"], record["seed"], Config(**record["config"])) == (4, 0, CONFIG)
    assert record["versions"]["torch"].partition("+")[0] == torch.__version__.partition("+")[0]
    assert list(short_run.glob("tensorboard/events*"))
    last = read_rows(short_run / "learning_curve.csv")[-1]
    assert float(last["reward"]) == pytest.approx(
        summary(policies, CONFIG, episodes=8, seed=10**6)["run"]["reward"]
    )


def test_a_run_is_never_overwritten_or_changed_unasked(short_run, command):
    before = {path: path.read_bytes() for path in short_run.glob("*.*")}
    for flags, message in [
        ([], "already holds a run"),
        (["--resume", "--seed", 3], "seed=0, not 3"),
        (["--resume", "--height", 5], "height=10.0, not 5.0"),
        (["--overwrite", "--steps", -1], "steps must be"),
    ]:
        status, printed = command("train", "--out", short_run, *flags)
        assert (status, message in printed) == (2, True)
    assert before == {path: path.read_bytes() for path in short_run.glob("*.*")}


@pytest.mark.slow
def test_a_killed_run_resumes_and_then_runs_at_other_sizes(command, tmp_path):
    arguments = ["train", "--steps", "9600", "--out", "run", *SMALL_FLAGS]
    process = subprocess.Popen([sys.executable, "-m", "pass_gym.cli", *arguments])
    while not (tmp_path / "run/checkpoint.npz").exists() and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    assert process.wait() != 0
    killed = _weights.read(tmp_path / "run/checkpoint.npz")[0]
    assert command("train", "--resume", "--out", "run")[0] == 0
    about, tensors = _weights.read(tmp_path / "run/checkpoint.npz")
    assert killed["steps"] < 9600 <= about["steps"]
    assert about["curve"][: len(killed["curve"])] == killed["curve"]
    assert command("train", "--resume", "--out", "run", "--steps", about["steps"] + 1)[0] == 0
    assert _weights.read(tmp_path / "run/checkpoint.npz")[1]["optimizer/1/step"] > tensors["optimizer/1/step"]
    env, observation = started()
    assert agents.load("run", Config()).predict(observation)[0] in env.action_space


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "env_id"),
    [(sb3.PPO, ENV_ID), (sb3.PPO, AUTO_ID), (sb3.A2C, ENV_ID), (sb3.SAC, AUTO_ID), (sb3.DDPG, ENV_ID)],
)
def test_a_stable_baselines3_zip_earns_what_it_does_in_its_own_env(command, algorithm, env_id):
    env = gym.make(env_id, config=CONFIG)
    model = algorithm("MlpPolicy", env, seed=0)
    if layer := getattr(model.policy, "action_net", None):
        layer.weight.data *= 100  # or else it rests, and so earns what any network that rests would
    model.save("mine.zip")
    observation, rewards = env.reset(seed=0)[0], []
    for _ in range(5):
        observation, reward, *_ = env.step(model.predict(observation, deterministic=True)[0])
        rewards.append(reward)
    arguments = [
        "compare",
        "--policies",
        "mine.zip",
        "--episodes",
        1,
        "--max-episode-steps",
        5,
        "--workers",
        1,
    ]
    assert command(*arguments, "--seed", 0, "--search-effort", 2, *SMALL_FLAGS)[0] == 0
    assert float(read_rows("results/compare/results.csv")[0]["reward"]) == pytest.approx(
        np.mean(rewards), abs=0.02
    )
    assert "mine.zip does not fit its env" in command(*arguments)[1]


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_damaged_files_are_refused_and_nothing_is_unpickled(tmp_path):
    whole, path, (about, weights) = SHIPPED.read_bytes(), tmp_path / "model.npz", _weights.read(SHIPPED)
    middle = len(whole) // 2
    writers = [
        lambda: path.write_bytes(b""),
        lambda: path.write_bytes(whole[:middle]),
        lambda: path.write_bytes(whole[:middle] + bytes(400) + whole[middle + 400 :]),
        lambda: path.write_bytes(pickle.dumps(Trap(tmp_path / "sprung"))),
        lambda: np.savez(path, about=np.array([Trap(tmp_path / "sprung")])),
        lambda: _weights.write(path, about, {**weights, "log_std": torch.zeros(5)}),
        lambda: _weights.write(path, about, {**weights, "log_std": torch.tensor(torch.nan)}),
    ]
    for write in writers:
        write()
        with pytest.raises(ValueError, match="cannot be opened as a"):
            agents.load(path, Config())
    assert not (tmp_path / "sprung").exists()
    with pytest.raises(ValueError, match="cannot be opened as a"):
        agents.load(path.rename(tmp_path / "model.zip"), Config())
    _weights.write(path, {**about, "format_version": 99}, weights)
    with pytest.raises(ValueError, match="Upgrade"):
        agents.load(path, Config())
