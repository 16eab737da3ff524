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
from pass_gym.agents._guided.network import _ClippedGaussian
from pass_gym.agents._loading import archive

CONFIG = Config(**SMALL)
SHIPPED = Path(agents.__file__).with_name("weights") / "ppo-cloned.npz"


def summary(policies, config, **options):
    return pass_gym.compare(policies, config, references=False, verbose=False, **options).summary()


@pytest.fixture(scope="module")
def plain_run(tmp_path_factory):
    return agents.train(
        CONFIG, out=tmp_path_factory.mktemp("run"), recipe="plain", steps=20_000, verbose=False
    )


@pytest.mark.slow
@pytest.mark.parametrize("scenario", PAPERS_PROBLEMS)
def test_the_shipped_agents_earn_most_of_the_planners_gain(scenario):
    config = pass_gym.SCENARIOS[scenario]
    policies = {name: baselines.make_policy(name, config) for name in ("at-rest", "lookahead")}
    result = summary({**policies, "ppo": agents.load("ppo", config)}, config, episodes=6, search_effort=1)
    assert result["ppo"]["difference"] > 0.8 * result["lookahead"]["difference"] > 0.2
    about = archive.read(SHIPPED.with_name(f"ppo-{scenario}.npz"))[0]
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
        ("sac", {"antenna_speed": 1}),
        ("guided", {}),
        ("scratch", {"objective": sum_of_roots, "antenna_speed": 1, "movable_waveguides": 2}),
        ("scratch", {"waveguide_speed": 0, "user_speed": 0}),
    ],
)
def test_every_recipe_trains_resumes_and_loads(recipe, settings, tmp_path):
    config = dataclasses.replace(CONFIG, **settings)
    agents.train(config, out=tmp_path, recipe=recipe, steps=6000, verbose=False)
    about, before = archive.read(tmp_path / "weights.npz")
    agents.train(config, out=tmp_path, steps=about["steps"] + 128, resume=True, verbose=False)
    after = archive.read(tmp_path / "weights.npz")[1]
    assert 0 < max((after[name] - before[name]).abs().max() for name in before if name != "log_std") < 0.1
    reward = summary({"run": agents.load(tmp_path, config)}, config, episodes=8, seed=10**6)["run"]["reward"]
    assert reward == pytest.approx(float(read_rows(tmp_path / "learning_curve.csv")[-1]["reward"]))


def test_the_shipped_weights_still_see_what_they_were_trained_on():
    """The first decision in a fixed scene, as it was when the weights' format was fixed."""
    users = [[20, 80], [70, 55], [70.4, 55.3], [40, 25], [40.3, 24.6], [39.6, 25.2]]
    env, observation = started(options={"users": users})
    action, _ = agents.load("ppo-cloned", env.unwrapped.config).predict(observation)
    np.testing.assert_allclose(action[0] * action[1:17:5], [0.6743, -0.3673, -0.559, -0.6743], atol=2e-3)


def test_plain_ppo_beats_random_and_its_run_is_complete(plain_run):
    policies = {"random": baselines.make_policy("random", CONFIG), "plain": agents.load(plain_run, CONFIG)}
    result = summary(policies, CONFIG, episodes=8)["plain"]
    assert result["difference"] > result["difference_ci95"]
    record = json.loads((plain_run / "run.json").read_text())
    assert (record["format_version"], record["seed"], Config(**record["config"])) == (3, 0, CONFIG)
    assert record["versions"]["torch"].partition("+")[0] == torch.__version__.partition("+")[0]
    assert list(plain_run.glob("tensorboard/events*"))
    last = read_rows(plain_run / "learning_curve.csv")[-1]
    assert float(last["reward"]) == pytest.approx(
        summary(policies, CONFIG, episodes=8, seed=10**6)["plain"]["reward"]
    )


def test_a_run_is_never_overwritten_or_changed_unasked(plain_run, command):
    before = {path: path.read_bytes() for path in plain_run.glob("*.*")}
    for flags, message in [
        ([], "already holds a run"),
        (["--resume", "--seed", 3], "seed=0, not 3"),
        (["--resume", "--height", 5], "height=10.0, not 5.0"),
        (["--overwrite", "--steps", -1], "steps must be"),
    ]:
        status, printed = command("train", "--out", plain_run, *flags)
        assert (status, message in printed) == (2, True)
    assert before == {path: path.read_bytes() for path in plain_run.glob("*.*")}


@pytest.mark.slow
def test_a_killed_run_resumes_and_then_runs_at_other_sizes(command, tmp_path):
    arguments = ["train", "--steps", "9600", "--out", "run", *SMALL_FLAGS]
    process = subprocess.Popen([sys.executable, "-m", "pass_gym.cli", *arguments])
    while not (tmp_path / "run/checkpoint.npz").exists() and process.poll() is None:
        time.sleep(0.02)
    process.kill()
    assert process.wait() != 0
    killed = archive.read(tmp_path / "run/checkpoint.npz")[0]
    assert command("train", "--resume", "--out", "run")[0] == 0
    about, tensors = archive.read(tmp_path / "run/checkpoint.npz")
    assert killed["steps"] < 9600 <= about["steps"]
    assert about["curve"][: len(killed["curve"])] == killed["curve"]
    assert command("train", "--resume", "--out", "run", "--steps", about["steps"] + 1)[0] == 0
    assert archive.read(tmp_path / "run/checkpoint.npz")[1]["optimizer/1/step"] > tensors["optimizer/1/step"]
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


def test_a_model_that_does_not_fit_is_refused(plain_run):
    with pytest.raises(ValueError, match="trained with num_waveguides = 4, not 16"):
        agents.load(plain_run, Config())


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def test_damaged_files_are_refused_and_nothing_is_unpickled(tmp_path):
    whole, path, (about, weights) = SHIPPED.read_bytes(), tmp_path / "model.npz", archive.read(SHIPPED)
    middle = len(whole) // 2
    writers = [
        lambda: path.write_bytes(b""),
        lambda: path.write_bytes(whole[:middle]),
        lambda: path.write_bytes(whole[:middle] + bytes(400) + whole[middle + 400 :]),
        lambda: path.write_bytes(pickle.dumps(Trap(tmp_path / "sprung"))),
        lambda: np.savez(path, about=np.array([Trap(tmp_path / "sprung")])),
        lambda: archive.write(path, about, {**weights, "log_std": torch.zeros(5)}),
        lambda: archive.write(path, about, {**weights, "log_std": torch.full([2], torch.nan)}),
    ]
    for write in writers:
        write()
        with pytest.raises(ValueError, match="cannot be opened as a"):
            agents.load(path, Config())
    assert not (tmp_path / "sprung").exists()
    with pytest.raises(ValueError, match="cannot be opened as a"):
        agents.load(path.rename(tmp_path / "model.zip"), Config())
    archive.write(path, {**about, "format_version": 99}, weights)
    with pytest.raises(ValueError, match="Upgrade"):
        agents.load(path, Config())


def test_the_clipped_likelihood_reweights_samples_correctly():
    torch.manual_seed(0)
    old, new = (
        _ClippedGaussian(3).proba_distribution(torch.tensor(means).expand(200_000, 3), torch.full([3], -1.2))
        for means in ([0.1, 0.3, -0.1], [0.2, 0.2, 0.0])
    )

    def effect(actions):
        budget = actions[:, :1].clamp(0, 1)
        return torch.cat([budget, actions[:, 1:].clamp(-budget, budget)], 1)

    samples = old.sample()
    reweighted = (effect(samples) * (new.log_prob(samples) - old.log_prob(samples)).exp()[:, None]).mean(0)
    np.testing.assert_allclose(reweighted, effect(new.sample()).mean(0), atol=3e-3)
