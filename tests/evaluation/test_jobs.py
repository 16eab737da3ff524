import contextlib
import importlib
import os
import signal
import subprocess
import sys
import threading
import time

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
from pass_gym._evaluation import cluster as jobs
from pass_gym._evaluation.jobs import as_they_end, run_jobs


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
@pytest.mark.parametrize("held", ["None", "threading.Lock()"])  # with a lock, the job runs here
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


def test_a_job_that_fails_loses_no_other_and_one_that_dies_none_that_has_ended():
    class Odd(Exception):
        def __init__(self, first, second):
            super().__init__(first)

    def failing():
        raise Odd("mine", 2)

    def dying():
        time.sleep(1)
        os._exit(1)

    failed, well, died = sorted(as_they_end([failing, lambda: 7, dying], 2, None))
    assert ("mine" in str(failed.error), well.result, "died" in str(died.error)) == (True, 7, True)
    assert dict(run_jobs([int, int], "", 2, None, False)) == {0: 0, 1: 0}


@pytest.mark.slow
def test_workers_serve_later_calls_unless_they_ran_the_users_code():
    def workers(job):
        return set(dict(run_jobs([job] * 20, "", 2, None, False)).values())

    ours = workers(os.getpid)
    theirs = workers(lambda: os.getpid())
    assert not theirs & ours and not any(map(psutil.pid_exists, theirs))
    assert all(map(psutil.pid_exists, ours)) and len(workers(os.getpid) | ours) <= 2


ENDLESS = """
import os, signal, time
from pass_gym._evaluation.jobs import as_they_end

def job():
    print(os.getpid(), flush=True)
    time.sleep(300)

signal.signal(signal.SIGINT, signal.default_int_handler)
list(as_they_end([job, job], 2, None))
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("stop", ["SIGINT", "SIGKILL"])
def test_no_process_outlives_the_caller(stop):
    command = [sys.executable, "-c", ENDLESS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as caller:
        workers = {int(caller.stdout.readline()) for _ in range(2)}
        children = psutil.Process(caller.pid).children(recursive=True)
        assert workers <= {child.pid for child in children}
        caller.send_signal(getattr(signal, stop))

    def is_alive(child):
        with contextlib.suppress(psutil.NoSuchProcess):
            return child.status() != psutil.STATUS_ZOMBIE

    for _ in range(600):
        if not any(map(is_alive, children)):
            return
        time.sleep(0.05)
    pytest.fail("A process is still there.")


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
