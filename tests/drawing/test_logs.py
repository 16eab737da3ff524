"""`plot_curves` on logs that Stable-Baselines3 and TensorBoard's writer make themselves."""

import csv
import itertools
import sys
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common import monitor
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.logger import configure
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecMonitor, vec_monitor
from torch.utils.tensorboard import SummaryWriter

from pass_gym import plot_curves

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

STEPS = "time/total_timesteps"


class Paying(gym.Env):
    """Every step of an episode pays the next of `rewards`."""

    observation_space = action_space = gym.spaces.Box(-1, 1, (1,))

    def __init__(self, rewards, length=4):
        self.rewards, self.length = iter(rewards), length

    def reset(self, seed=None, options=None):
        self.steps = 0
        return np.zeros(1, np.float32), {}

    def step(self, action):
        if self.steps == 0:
            self.reward = next(self.rewards)
        self.steps += 1
        return np.zeros(1, np.float32), self.reward, False, self.steps == self.length, {"note": "a, b"}


@pytest.fixture(autouse=True)
def _clock(monkeypatch):
    """The monitors' clock ticks whenever it is read."""
    clock = SimpleNamespace(time=itertools.count(1.7e9, 0.25).__next__)
    monkeypatch.setattr(monitor, "time", clock)
    monkeypatch.setattr(vec_monitor, "time", clock)


def play(env, episodes):
    for _ in range(episodes):
        env.reset()
        while not env.step(None)[3]:
            pass


def sitting(path, rewards, **options):
    with Monitor(Paying(rewards), str(path), **options) as env:
        play(env, len(rewards))


def play_batch(envs, steps):
    envs.reset()
    for _ in range(steps):
        envs.step(np.zeros((envs.num_envs, 1)))
    envs.close()


def points(given, **options):
    return plot_curves({"a": given}, **options).axes[0].lines[0].get_xydata().tolist()


def rising(episodes):
    return [[4 * (episode + 1), episode] for episode in range(episodes)]


def test_the_monitors_of_two_sittings_follow_each_other(tmp_path):
    sitting(tmp_path / "day2", [0, 1, 2])
    sitting(tmp_path / "day1", [3, 4, 5])
    with pytest.warns(UserWarning, match="may be of several"):
        assert points(tmp_path) == rising(6)


@pytest.mark.parametrize("header", [True, False])
def test_a_monitor_that_was_appended_to_keeps_its_order(header, tmp_path):
    sitting(tmp_path, [0, 1, 2], override_existing=header, info_keywords=("note",))
    sitting(tmp_path, [3, 4, 5], override_existing=False, info_keywords=("note",))
    assert points(tmp_path) == rising(6)


@pytest.mark.parametrize("header", [True, False])
def test_the_envs_of_a_batch_merge_within_each_sitting(header, tmp_path):
    for rewards, override in (iter(range(6)), header), (iter(range(6, 12)), False):
        envs = make_vec_env(
            Paying,
            2,
            monitor_dir=str(tmp_path),
            env_kwargs={"rewards": rewards},
            monitor_kwargs={"override_existing": override},
        )
        play_batch(envs, 12)
    assert points(tmp_path) == rising(12)


def test_a_vec_monitor_weighs_episodes_by_their_lengths(tmp_path):
    envs = DummyVecEnv([lambda: Paying(itertools.repeat(1), 2), lambda: Paying(itertools.repeat(4), 4)])
    play_batch(VecMonitor(envs, str(tmp_path)), 160)
    np.testing.assert_allclose(points(tmp_path), [[8 * group, 2.5] for group in range(1, 41)])


def side_by_side(folder, first, second):
    """As in training with evaluations: the second env plays two episodes after each four of the first."""
    with (
        Monitor(Paying(range(12)), str(folder / first)) as one,
        Monitor(Paying(itertools.repeat(99)), str(folder / second)) as other,
    ):
        for _ in range(3):
            play(one, 4)
            play(other, 2)


def test_monitors_that_did_not_step_together_are_not_merged_in_silence(tmp_path):
    side_by_side(tmp_path / "agents", "eval", "train")
    with pytest.raises(ValueError, match=r"eval.monitor.csv, train.monitor.csv do not look like the envs"):
        points(tmp_path / "agents")
    assert points(tmp_path / "agents" / "eval.monitor.csv") == rising(12)
    side_by_side(tmp_path / "seeds", "0", "1")
    with pytest.warns(UserWarning, match="may be of several"):
        points(tmp_path / "seeds")


def learner(env, **options):
    policy = {"net_arch": []}
    return PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1, policy_kwargs=policy, **options)


def events_in(folder):
    (path,) = folder.glob("events*")
    return path


def test_a_second_learn_replaces_the_evaluations_from_its_steps_on_in_every_kind_of_log(tmp_path):
    model = learner(Monitor(Paying(itertools.repeat(0)), str(tmp_path)), device="cpu")
    model.set_logger(configure(str(tmp_path), ["csv", "tensorboard"]))
    judged = Monitor(Paying(itertools.count(1)))
    callback = EvalCallback(judged, n_eval_episodes=1, eval_freq=5, log_path=tmp_path, verbose=0)
    model.learn(16, callback).learn(16, callback)
    model.logger.close()
    model.env.close()
    assert np.load(tmp_path / "evaluations.npz")["timesteps"].tolist() == [5, 10, 15, 4, 9, 14]
    for log in tmp_path, tmp_path / "progress.csv", events_in(tmp_path):
        with pytest.warns(UserWarning, match="3 of its 6 points are dropped"):
            assert points(log) == [[4, 4], [9, 5], [14, 6]]
    for other in "evaluations.npz", "progress.csv", "monitor.csv", events_in(tmp_path).name:
        with pytest.raises(ValueError, match="one run twice"):
            points([tmp_path, tmp_path / other])


def test_the_means_of_rollouts_become_rewards_of_a_step(tmp_path):
    model = learner(Paying(itertools.count()), stats_window_size=2, device="cpu")
    model.set_logger(configure(str(tmp_path), ["csv", "tensorboard"]))
    model.learn(16).learn(16, reset_num_timesteps=False)
    model.logger.close()
    for log in tmp_path, events_in(tmp_path):
        (line,) = plot_curves({"a": log}).axes[0].lines
        assert line.get_xydata().tolist() == [[8, 0.5], [16, 2.5], [24, 4.5], [32, 6.5]]
        assert line.get_label() == "a, in training"


def as_sb3(folder, steps):
    """Logs the rewards 0, 1, 2 and so on at those steps."""
    logger = configure(str(folder), ["csv", "tensorboard"])
    for reward, step in enumerate(steps):
        for key, value in ("rollout/ep_rew_mean", 4 * reward), ("rollout/ep_len_mean", 4), (STEPS, step):
            logger.record(key, value)
        logger.dump(step)
    logger.close()
    return folder / "progress.csv", events_in(folder)


@pytest.mark.parametrize(
    ("steps", "expected"),
    [
        ([6400, 6400, 6400, 12800, 12800], [[6400, 2], [12800, 4]]),  # as SAC logs with many envs
        ([200, 300, 400, 500, 400, 500, 600], [[200, 0], [300, 1], [400, 4], [500, 5], [600, 6]]),
        ([100, 200, 300, 150], [[100, 0], [150, 3]]),
    ],
)
def test_no_steps_are_invented_where_they_repeat_or_go_back(steps, expected, tmp_path):
    for log in as_sb3(tmp_path, steps):
        with pytest.warns(
            UserWarning, match=f"{len(steps) - len(expected)} of its {len(steps)} points are dropped"
        ):
            assert points(log) == expected


def test_the_folder_given_as_tensorboard_log_must_hold_one_training(tmp_path):
    model = learner(Paying(itertools.repeat(3)), tensorboard_log=str(tmp_path), device="cpu")
    model.learn(8).logger.close()
    model.learn(8, reset_num_timesteps=False).logger.close()
    assert points(tmp_path) == [[8, 3], [16, 3]]
    model.learn(8).logger.close()
    with pytest.raises(ValueError, match="several trainings: PPO_1, PPO_2"):
        points(tmp_path)


def as_cleanrl(folder, episodes, start=1.0, lengths=True, **options):
    with SummaryWriter(folder) as writer:
        writer.add_text("hyperparameters", "|seed|1|")
        for time, (step, earned, length) in enumerate(episodes):
            writer.add_scalar("charts/episodic_return", earned, step, start + time, **options)
            if lengths:
                writer.add_scalar("charts/episodic_length", length, step, start + time, **options)


@pytest.mark.parametrize("new_style", [False, True])
def test_episodes_that_cleanrl_logs_at_one_step_make_one_point(new_style, tmp_path):
    as_cleanrl(tmp_path, [(20, 10, 10), (60, 20, 20), (60, 130, 30)], new_style=new_style)
    assert points(tmp_path) == [[20, 1], [60, 3]]


def test_returns_without_lengths_need_episode_steps(tmp_path):
    as_cleanrl(tmp_path, [(10, 30, 10)], lengths=False)
    with pytest.raises(ValueError, match="Give the length as episode_steps"):
        points(tmp_path)
    assert points(tmp_path, episode_steps=10) == [[10, 3]]


def test_a_training_that_went_back_to_a_checkpoint_loses_the_points_that_it_gave_up(tmp_path):
    as_cleanrl(tmp_path, [(30, 3, 1), (40, 4, 1)], start=100)
    as_cleanrl(tmp_path, [(10, 1, 1), (20, 2, 1), (30, 9, 1), (40, 9, 1)])
    with pytest.warns(UserWarning, match="2 of its 6 points are dropped"):
        assert points(tmp_path) == [[10, 1], [20, 2], [30, 3], [40, 4]]
    as_cleanrl(tmp_path, [(10, 1, 1), (20, 2, 1)], start=2)
    with pytest.raises(ValueError, match="at the same time"):
        points(tmp_path)


def test_an_event_file_that_is_cut_off_is_drawn_with_a_warning(tmp_path):
    as_cleanrl(tmp_path, [(10, 10, 10), (30, 40, 20), (60, 90, 30)])
    path = events_in(tmp_path)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.warns(UserWarning, match="may end early"):
        assert points(tmp_path) == [[10, 1], [30, 2]]


def test_a_missing_tensorboard_is_named(tmp_path, monkeypatch):
    as_cleanrl(tmp_path, [(10, 10, 10)])
    monkeypatch.setitem(sys.modules, "tensorboard.backend.event_processing.event_file_loader", None)
    with pytest.raises(ImportError, match="pip install tensorboard"):
        points(tmp_path)


def download(path, values):
    with path.open("w", newline="") as file:
        rows = [(1.7e9 + at, 100 * at, value) for at, value in enumerate(values, 1)]
        csv.writer(file).writerows([("Wall time", "Step", "Value"), *rows])
    return path


def test_a_download_is_divided_by_the_lengths_beside_it_or_by_episode_steps(tmp_path):
    returns = download(tmp_path / "run-PPO_1-tag-rollout_ep_rew_mean.csv", [10.0, 60.0])
    unnamed = download(tmp_path / "PPO_1.csv", [10.0, 60.0])
    for path in returns, unnamed:
        with pytest.raises(ValueError, match="episode_steps"):
            points(path)
        assert points(path, episode_steps=5) == [[100, 2], [200, 12]]
    lengths = download(tmp_path / "run-PPO_1-tag-rollout_ep_len_mean.csv", [10.0, 20.0])
    assert points(returns) == [[100, 1], [200, 3]]
    with pytest.raises(ValueError, match="holds the lengths"):
        points(lengths)
    with pytest.warns(UserWarning, match="may hold no returns"):
        points(download(tmp_path / "run-.-tag-validation_reward.csv", [2.0]), episode_steps=5)


@pytest.mark.parametrize("lengths_shape", [(2, 2), (2, 2, 1)])
def test_results_with_a_last_axis_of_one_are_read(lengths_shape, tmp_path):
    results = np.reshape([4, 12, 16, 24], (2, 2, 1))
    lengths = np.full(lengths_shape, 4)
    np.savez(tmp_path / "evaluations", timesteps=[10, 20], results=results, ep_lengths=lengths)
    assert points(tmp_path) == [[10, 2], [20, 5]]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("weights.npz", {"layer": [1.0]}),
        ("evaluations.npz", {"timesteps": [1], "results": np.array([None]), "ep_lengths": [1]}),
        ("evaluations.npz", b"some text"),
        ("model.zip", b"PK\3\4\0\0\0"),
        ("results.csv", b"policy,seed,reward\nppo,1,2\n"),
        ("progress.csv", b"Epoch,AverageEpRet\n1,2\n"),
        ("gpu_monitor.csv", b"time,load\n1,2\n"),
        ("events.out.tfevents.1", b"some text that is long enough"),
    ],
)
def test_a_file_of_another_kind_is_not_called_damaged(name, content, tmp_path):
    path = tmp_path / name
    if isinstance(content, dict):
        np.savez(path, **content)
    else:
        path.write_bytes(content)
    with pytest.raises(ValueError, match="Give ") as caught:
        points(path)
    message = str(caught.value).replace(str(path), "")
    assert not any(word in message for word in ("damaged", "cut off", "Restore"))


@pytest.mark.parametrize(
    "text",
    [
        '"#{""t_start"": 1.5"," ""env_id"": ""None""}",\nr,l,t\n1234.5,10,1\n2.5,5,2.25\n,,\n',
        "My run;;\n\nR;L;T\n1234,5;10;1\n2,500;5,00;2,25\n",
        "sep=;\n1234,5;10;1\n2,5;5;2,25\n",
        'sep=,\nr,l,t\n"1234,5",10,1\n"2,5",5,"2,25"\n',
    ],
)
def test_a_monitor_that_a_spreadsheet_saved_again(text, tmp_path):
    (tmp_path / "monitor.csv").write_text(text, encoding="utf-8-sig")
    assert points(tmp_path) == [[10, 123.45], [15, 0.5]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r\tl\tt\n1,234\t10\t1.5\n", "separator of thousands"),
        ("r;l;t\n1.234;10;1,5\n", "separator of thousands"),
        ("r,l,t\n5,1.000,1\n", "separator of thousands"),
        ("r,l,t\n5,0,1\n", "no steps"),
        ("#DIV/0!,4,1\n8,4,2\n", "Line 1 .* for r"),
        ("r,l,t\n4,1,4\n3,1,3\n2,1,2\n1,1,1\n", "Sort them by t"),
    ],
)
def test_a_monitor_that_would_be_misread_is_refused(text, message, tmp_path):
    (tmp_path / "monitor.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        points(tmp_path)
