import importlib
import os
import sys
import threading
import time
import warnings

import joblib
import pytest
from clusters import address_of, dask
from distributed import LocalCluster
from support import SMALL

import pass_gym
from pass_gym import Config, baselines
from pass_gym._base.checks import SetupError
from pass_gym._evaluation.jobs import cluster as jobs
from pass_gym._evaluation.jobs.running import run_jobs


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


def test_a_worker_that_is_replaced_between_jobs_raises_no_warning():
    def growing():
        from joblib.externals.loky import process_executor as loky

        loky._MAX_MEMORY_LEAK_SIZE, loky._MEMORY_LEAK_CHECK_DELAY = -(10**12), 0
        time.sleep(0.2)  # or joblib would send them in one batch
        return os.getpid()

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        workers = set(dict(run_jobs([growing] * 5, "", 2, None, False)).values())
    assert len(workers) > 2
    assert [one.message for one in caught if "worker stopped" in str(one.message)] == []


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
