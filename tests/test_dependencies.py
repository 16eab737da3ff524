"""A short use of each dependency, with few kernels to compile: `make lowest` runs it on old versions."""

import configparser
import functools
import re
import runpy
from importlib import metadata
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import twin
from distributed import LocalCluster
from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet
from packaging.utils import canonicalize_name
from PIL import Image
from scipy import stats
from support import AUTO_ID, SMALL, SMALL_FLAGS, read_rows, rest, started
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import pass_gym
from pass_gym import Config, agents, baselines
from pass_gym.wrappers import DelayRamp, DiscreteMoves, RelativeObservation

CLONE = Path(__file__).parents[1]
PYTHONS = "3.11.0", "3.12.0", "3.13.0", "3.14.0"
CONFIG = Config(**SMALL)
SHORT = {"episodes": 3, "steps": 4, "references": False, "verbose": False}


def by_the_twin(policy, seed, steps=4, config=CONFIG):
    """An episode's mean reward."""
    env, observation = started(seed, config=config)
    rewards = []
    for _ in range(steps):
        users = env.unwrapped.users
        observation, *_, info = env.step(policy.predict(observation, deterministic=True)[0])
        rewards.append((1 - info["delay"] / 10) * twin.rate(config, env.unwrapped.placement, users))
    return np.mean(rewards)


def asked_for_by_the_demo():
    """The requirements in setup.cfg, with the extras that the Makefile installs first."""
    extras = re.search(r"--editable '\.\[(.+)]'", (CLONE / "Makefile").read_text(encoding="utf-8"))[1]
    setup = configparser.ConfigParser()
    setup.read(CLONE / "setup.cfg", encoding="utf-8")
    lists = [setup["options"]["install_requires"]]
    lists += [setup["options.extras_require"][extra] for extra in extras.split(",")]
    return [Requirement(line) for line in "\n".join(lists).splitlines() if line]


def installed_for(requirements):
    """By name, the installed packages that these need, directly or through others."""
    found = {}
    waiting = list(requirements)
    while waiting:
        name = canonicalize_name(waiting.pop().name)
        package = next(iter(metadata.distributions(name=name)), None)
        if package is not None and name not in found:
            found[name] = package
            needs = map(Requirement, package.requires or ())
            waiting += [need for need in needs if not need.marker or need.marker.evaluate({"extra": ""})]
    return found


def pins():
    lines = (CLONE / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pinned = [line.split("==") for line in lines if not line.startswith("#")]
    return {canonicalize_name(name): version for name, version in pinned}


def test_what_the_demo_asks_for_is_pinned_within_its_range():
    pinned = pins()
    for requirement in asked_for_by_the_demo():
        assert pinned[canonicalize_name(requirement.name)] in requirement.specifier, requirement


def test_the_pins_of_the_demo_allow_every_supported_python():
    """Offline, only the installed versions can be read. `make platforms ONLY=pins` resolves all of them."""
    pinned = pins()
    allowed = {
        name: SpecifierSet(package.metadata.get("Requires-Python", ""))
        for name, package in installed_for(asked_for_by_the_demo()).items()
        if package.version.partition("+")[0] == pinned.get(name)
    }
    if not allowed:
        pytest.skip("No package is installed in its pinned version.")
    assert [(name, python) for name in allowed for python in PYTHONS if python not in allowed[name]] == []


def test_the_pins_are_the_lower_bounds_of_what_users_install(tmp_path):
    lowest_pins = runpy.run_path(str(CLONE / ".ci/lowest_pins.py"))["lowest_pins"]
    setup = tmp_path / "setup.cfg"
    text = (
        "[options]\ninstall_requires =\n  a>=1.1,<2\n  b-c[d]<4, >= 3\n"
        "[options.extras_require]\nagents =\n  e>=2.6\ncluster =\n  f>=2024.8\ndev =\n  g>=8\n"
    )
    setup.write_text(text)
    assert lowest_pins(setup) == ["a==1.1", "b-c==3", "e==2.6", "f==2024.8"]
    setup.write_text(text.replace("e>=2.6", "e<3"))
    with pytest.raises(SystemExit, match=r"e<3 in setup\.cfg has no lower bound"):
        lowest_pins(setup)


def test_the_command_prints_plots_and_saves_a_comparison(command):
    flags = "--policies at-rest --episodes 3 --seed 0 --max-episode-steps 4 --workers 1 --out ."
    status, printed = command("compare", *flags.split(), *SMALL_FLAGS)
    assert status == 0, printed
    rewards = [by_the_twin(baselines.make_policy("at-rest", CONFIG), seed) for seed in range(3)]
    summary = pass_gym.load_comparison(".").summary()["at-rest"]
    low, high = stats.ttest_1samp(rewards, 0).confidence_interval()
    assert (summary["reward"], summary["reward_ci95"]) == pytest.approx((np.mean(rewards), (high - low) / 2))
    assert f"{np.mean(rewards):.3f}" in printed
    assert Path("comparison.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_workers_and_a_cluster_play_a_function_as_this_process_does():
    def rewards(**where):
        comparison = pass_gym.compare({"mine": lambda seen: seen[:13]}, CONFIG, **SHORT, **where)
        return [row["reward"] for row in comparison.rows]

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert rewards(scheduler=cluster.scheduler_address) == rewards(workers=2) == rewards()


def test_a_monitor_file_that_a_spreadsheet_saved_gives_its_curve(tmp_path):
    text = '#{"t_start": 0, "env_id": "Übung"}\nr,l,t\n8,4,1\n20,4,2\n'
    (tmp_path / "monitor.csv").write_text(text, encoding="utf-16")
    axes = pass_gym.plot_curves({"mine": tmp_path}).axes[0]
    assert axes.lines[0].get_xydata().tolist() == [[4, 2], [8, 5]]


def test_a_film_has_a_picture_for_each_step(tmp_path):
    policies = {"at-rest": baselines.make_policy("at-rest", CONFIG)}
    pass_gym.render(policies, CONFIG, out=tmp_path / "film.gif", steps=3)
    with Image.open(tmp_path / "film.gif") as film:
        assert film.n_frames == 3


def test_the_wrappers_take_an_env_and_a_batch_alike():
    def wrapped(env):
        wrappers = RelativeObservation, functools.partial(DelayRamp, steps=0), DiscreteMoves
        return functools.reduce(lambda inner, wrapper: wrapper(inner), wrappers, env)

    env, envs = wrapped(gym.make(AUTO_ID, config=CONFIG)), wrapped(gym.make_vec(AUTO_ID, 2, config=CONFIG))
    np.testing.assert_array_equal(env.reset(seed=1)[0], envs.reset(seed=0)[0][1])
    for action in 0, 3, 5:
        np.testing.assert_equal(env.step(action)[:4], [part[1] for part in envs.step([1, action])[:4]])


def test_the_shipped_agent_loads_and_earns_more_than_resting():
    env, _ = started(env_id=AUTO_ID)
    resting = np.mean([env.step(rest(env))[1] for _ in range(60)])
    assert by_the_twin(agents.load("ppo", Config()), 0, 60, Config()) > resting + 0.1


@pytest.mark.slow
@pytest.mark.parametrize("recipe", ["scratch", "aimed"])
def test_a_short_run_logs_what_its_weights_earn(recipe, tmp_path):
    run = agents.train(CONFIG, out=tmp_path, recipe=recipe, steps=128, verbose=False)
    logged = float(read_rows(run / "learning_curve.csv")[-1]["reward"])
    options = {**SHORT, "episodes": 8, "steps": 200, "seed": 10**6}
    summary = pass_gym.compare({"run": agents.load(run, CONFIG)}, CONFIG, **options).summary()
    assert summary["run"]["reward"] == pytest.approx(logged)
    events = EventAccumulator(str(run / "tensorboard")).Reload()
    assert pytest.approx(logged) in [events.Scalars(tag)[-1].value for tag in events.Tags()["scalars"]]


def test_a_locked_folder_is_not_trained_in(tmp_path):
    lock = pytest.importorskip("filelock").FileLock(tmp_path / ".training.lock")
    with lock, pytest.raises(ValueError, match="still running in"):
        agents.train(CONFIG, out=tmp_path, steps=128, verbose=False)


def test_a_training_shows_its_progress_with_the_values_that_the_package_ships(capsys):
    from stable_baselines3 import PPO

    from pass_gym.zoo.ppo import hyperparams

    env_id = "MovableWaveguidePASS-Hall-v0"
    steps = hyperparams[env_id]["n_steps"]
    PPO("MlpPolicy", gym.make(env_id), n_steps=steps, batch_size=steps, device="cpu").learn(
        steps, progress_bar=True
    )
    assert f"{steps}/{steps}" in capsys.readouterr().out
