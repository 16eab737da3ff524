import contextlib
import importlib
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import joblib
import numpy as np
import psutil
import pytest
import scipy.stats
from clusters import address_of, dask
from distributed import LocalCluster
from support import SMALL

import pass_gym
from pass_gym import Config, baselines
from pass_gym._base.checks import SetupError
from pass_gym._evaluation.jobs import cluster as jobs
from pass_gym._evaluation.jobs.running import as_they_end, run_jobs


@pytest.mark.slow
def test_compare_inside_a_users_own_parallel_is_repeatable():
    def rewards(workers):
        config = Config(**SMALL)
        policies = {"random": baselines.make_policy("random", config)}
        result = pass_gym.compare(
            policies, config, episodes=6, workers=workers, references=False, verbose=False
        )
        where = dict(
            run_jobs([lambda: (os.getpid(), threading.current_thread().name)] * 2, "", workers, None, False)
        )
        return [row["reward"] for row in result.rows], where[0][0] != os.getpid()

    alone, _ = rewards(1)
    assert joblib.Parallel(2)([joblib.delayed(rewards)(2)]) == [(alone, True)]


@pytest.mark.slow
def test_only_dasks_workers_need_pass_gym(tmp_path):
    config, file = Config(**SMALL), tmp_path / "scheduler.json"
    policies = {"random": baselines.make_policy("random", config)}

    def reward(**where):
        return pass_gym.compare(policies, config, episodes=2, verbose=False, **where).summary()["random"][
            "reward"
        ]

    with dask("scheduler", "--port", 0, "--scheduler-file", file, has_pass_gym=False) as scheduler:
        address = address_of(scheduler, file)
        with dask("worker", address, "--no-nanny", has_pass_gym=True):
            assert reward(scheduler=address) == reward()
        with (
            dask("worker", address, "--no-nanny", has_pass_gym=False),
            pytest.raises(RuntimeError, match="on every worker"),
        ):
            reward(scheduler=address)


@pytest.mark.parametrize("end", ["kill", "terminate"])
def test_a_scheduler_that_goes_away_is_named(end, tmp_path, monkeypatch):
    file = tmp_path / "scheduler.json"
    with dask("scheduler", "--port", 0, "--scheduler-file", file, has_pass_gym=False) as scheduler:
        monkeypatch.setattr(jobs, "alert", lambda _: getattr(scheduler, end)())  # once the jobs wait
        monkeypatch.setattr(jobs, "_PATIENCE_SECONDS", 0.05)
        with pytest.raises(SetupError, match=r"scheduler at tcp://127.0.0.1:.* went away"):
            dict(run_jobs([int], "", 1, address_of(scheduler, file), False))


@pytest.mark.slow
@pytest.mark.parametrize("held", ["None", "threading.Lock()"])  # with a lock, the module goes by its name
def test_workers_play_a_module_as_it_was_reloaded(held, tmp_path, monkeypatch):
    def write(value):
        source = f"import threading\nHELD = {held}\ndef job():\n    return [HELD, {value}][1]\n"
        (tmp_path / "edited.py").write_text(source)

    monkeypatch.syspath_prepend(tmp_path)
    write(0)
    module = importlib.import_module("edited")
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        try:
            for value in 10, 200:
                write(value)
                importlib.reload(module)
                for where in (2, None), (1, cluster.scheduler_address):
                    assert set(dict(run_jobs([module.job] * 4, "", *where, False)).values()) == {value}
        finally:
            del sys.modules["edited"]


def test_a_module_that_a_job_imports_late_is_todays(tmp_path, monkeypatch):
    def job():
        import imported_late

        return imported_late.VALUE

    monkeypatch.syspath_prepend(tmp_path)
    for value in 1, 20:
        (tmp_path / "imported_late.py").write_text(f"VALUE = {value}")
        assert set(dict(run_jobs([job] * 2, "", 2, None, False)).values()) == {value}


@pytest.mark.slow
def test_workers_share_the_callers_arguments_environment_and_generators(monkeypatch):
    distribution = scipy.stats.norm()

    def job():
        np.random.seed(3)
        return sys.argv[1:], os.environ["MOVE"], distribution.rvs()

    for word in "ab":
        monkeypatch.setattr(sys, "argv", ["script", word])
        monkeypatch.setenv("MOVE", word)
        expected = [word], word, np.random.RandomState(3).standard_normal()
        assert dict(run_jobs([job] * 2, "", 2, None, False)) == {0: expected, 1: expected}


def test_a_job_whose_process_dies_fails_alone():
    def dying(tell):
        tell("a")
        os._exit(1)

    def slow(tell):
        time.sleep(0.3)
        tell("b")
        return 7

    heard = []
    first, second = sorted(as_they_end([dying, slow], 2, None, lambda *message: heard.append(message)))
    assert sorted(heard) == [(0, "a"), (1, "b")]
    assert "died" in str(first.error)
    assert (second.result, second.error) == (7, None)


ENDLESS = """
import os, signal, sys, time
from pass_gym._evaluation.jobs.child import temporary_folder
from pass_gym._evaluation.jobs.running import as_they_end

def job(tell):
    with temporary_folder() as folder:
        tell(f"{os.getpid()} {folder}")
        time.sleep(300)

signal.signal(signal.SIGINT, signal.default_int_handler)
scheduler = sys.argv[1] or None
jobs = [job] if scheduler else [job, job]
list(as_they_end(jobs, 2, scheduler, lambda _, message: print(message, flush=True)))
"""


def assert_nothing_outlives_the_caller(stop, scheduler=""):
    command = [sys.executable, "-c", ENDLESS, scheduler]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as caller:
        lines = [caller.stdout.readline().strip().split(" ", 1) for _ in range(1 if scheduler else 2)]
        children = [psutil.Process(int(number)) for number, _ in lines]
        folders = [Path(folder) for _, folder in lines]
        assert all(folder.is_dir() for folder in folders)
        caller.send_signal(stop)

    def is_alive(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE

    for _ in range(600):
        if not any(map(is_alive, children)) and not any(folder.parent.exists() for folder in folders):
            return
        time.sleep(0.05)
    pytest.fail("A worker or its folder is still there.")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_no_local_worker_or_folder_outlives_the_caller(stop):
    assert_nothing_outlives_the_caller(getattr(signal, stop))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
def test_a_dask_job_waits_for_a_paused_caller_and_ends_with_a_killed_one(tmp_path):
    count = jobs._MOST_UNHEARD + 20

    def chatty(tell):
        for number in range(count):
            tell(number)
            while not heard_first.exists():
                time.sleep(0.01)
        return "done"

    def hear(index, message):
        if not heard:  # as if paused, until the scheduler holds all that it may
            heard_first.touch()
            queues = cluster.scheduler.extensions["queues"].queues
            while sum(one.qsize() for one in queues.values()) <= jobs._MOST_UNHEARD:
                time.sleep(0.05)
        heard.append(message)

    heard, heard_first = [], tmp_path / "heard"
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, **options) as cluster:
        assert list(as_they_end([chatty], 1, cluster.scheduler_address, hear)) == [(0, "done", None)]
        assert heard == list(range(count))
        assert_nothing_outlives_the_caller(signal.SIGKILL, cluster.scheduler_address)


def test_a_scheduler_without_workers_is_named_and_waited_for(monkeypatch):
    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster:
        address, alerts = cluster.scheduler_address, []

        def start_a_worker(text):
            alerts.append(text)
            cluster.scale(1)

        monkeypatch.setattr(jobs, "alert", start_a_worker)
        monkeypatch.setattr(jobs, "_PATIENCE_SECONDS", 0.01)
        rescue = threading.Timer(60, cluster.scale, [1])  # so that silence fails the test, and does not hang
        rescue.start()
        try:
            for _ in range(2):  # the second time there is a worker, which is only slow
                assert dict(run_jobs([lambda: time.sleep(0.1) or 7], "", 1, address, False)) == {0: 7}
        finally:
            rescue.cancel()
    assert [f"`dask worker {address}`" in text for text in alerts] == [True]
