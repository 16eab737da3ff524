import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from distributed import LocalCluster
from support import read_rows

from pass_gym import Config
from pass_gym._evaluation.jobs import run_jobs
from pass_gym.baselines._figures import measures
from pass_gym.baselines._figures.reproduce import NAMES


def means(measure, draws, *arguments, **settings):
    config = Config(**{"mobility": "static", "user_distribution": "random", **settings})
    rates = [measure(config, seed, *arguments) for seed in range(draws)]
    return {scheme: np.mean([one[scheme] for one in rates]) for scheme in rates[0]}


def assert_descending(rates, *schemes):
    assert sorted(schemes, key=rates.get, reverse=True) == list(schemes)


@pytest.mark.slow
def test_single_user_orderings():
    rates = means(measures.single_user, 1500, num_users=1)
    assert_descending(
        rates,
        "loose-bound",
        "proposed",
        "proposed, ξ = 1 m",
        "sparse-fpw",
        "dense-fpw",
        "distributed-fpa",
        "centralized-fpa",
    )
    assert (rates["centralized-fpa"], rates["distributed-fpa"]) == pytest.approx((14.84, 15.04), abs=0.08)


def test_which_scheme_wins_for_which_users():
    rates = {
        name: means(measures.schemes, 40, user_distribution=name)
        for name in ("horizontal", "vertical", "hotspot", "random")
    }
    assert_descending(rates["horizontal"], "tight-bound", "proposed", "sparse-fpw")
    assert rates["horizontal"]["dense-fpw"] == pytest.approx(rates["horizontal"]["proposed"], abs=0.1)
    for name in "vertical", "hotspot", "random":
        assert_descending(rates[name], "tight-bound", "proposed", "sparse-fpw", "dense-fpw")
    assert rates["hotspot"]["proposed"] > rates["random"]["proposed"]
    strayed = means(measures.schemes, 40, location_error=1)
    assert_descending(
        {**strayed, "exact": rates["random"]["proposed"]}, "exact", "proposed", "sparse-fpw", "dense-fpw"
    )


def test_the_gap_to_the_bound_closes_in_a_large_region():
    small, large = (means(measures.schemes, 40, size_x=size, size_y=size) for size in (20, 160))
    assert large["proposed"] < small["proposed"]
    assert large["tight-bound"] - large["proposed"] < 0.3 * (small["tight-bound"] - small["proposed"])


def test_more_movable_waveguides_give_more():
    rates = [means(measures.partial_mobility, 25, movable_waveguides=count) for count in (0, 6, 16)]
    for scheme in rates[0]:
        assert rates[0][scheme] < rates[1][scheme] < rates[2][scheme]


def test_minding_the_delay_pays():
    rates = means(measures.throughput, 20, size_x=160, size_y=20, waveguide_speed=0.5)
    assert_descending(rates, "delay-aware", "distributed-fpa", "proposed")


def test_statistical_csi_lies_between_and_catches_up():
    rich, poor = (means(measures.ergodic, 4, 10, rician_factor_db=kappa) for kappa in (0, 30))
    assert_descending(rich, "tight-bound", "proposed", "two-timescale", "sparse-fpw", "dense-fpw")
    assert poor["proposed"] - poor["two-timescale"] < rich["proposed"] - rich["two-timescale"]
    assert poor["proposed"] < rich["proposed"]
    assert poor["distributed-fpa"] > rich["distributed-fpa"]


@pytest.mark.parametrize("drawn", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_every_figure_is_written_with_its_numbers(drawn, command, tmp_path, request):
    if not drawn:
        request.getfixturevalue("blank_plots")
    status, printed = command("reproduce", "--draws", 2, "--realisations", 2, "--out", ".", "--workers", 1)
    assert (status, "paper -82" in printed) == (0, True)
    for name in NAMES:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    table = {
        row["scheme"]: float(row["rate"])
        for row in read_rows(tmp_path / "table2.csv")
        if row["num_users"] == "6"
    }
    assert table["proposed"] == pytest.approx(means(measures.schemes, 2)["proposed"])
    assert len(read_rows(tmp_path / "placements.csv")) == 6 * (64 + 6)


@pytest.mark.slow
def test_a_killed_run_continues_and_a_cluster_agrees(command, tmp_path):
    arguments = ["reproduce", "rate-vs-location-error", "--draws", "60", "--workers", "1", "--out"]
    process = subprocess.Popen([sys.executable, "-m", "pass_gym.cli", *arguments, "killed"])
    while len(done := sorted(tmp_path.glob("killed/points/[!.]*.json"))) < 2 and process.poll() is None:
        time.sleep(0.01)
    process.kill()
    assert process.wait() == (1 if os.name == "nt" else -signal.SIGKILL)
    done[0].write_text(done[0].read_text()[:100])
    written = done[1].stat().st_mtime_ns
    assert "of 8 jobs are already done" in command(*arguments, "killed")[1]
    assert done[1].stat().st_mtime_ns == written
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        assert command(*arguments, "cluster", "--scheduler", cluster.scheduler_address)[0] == 0
    assert read_rows("killed/rate-vs-location-error.csv") == read_rows("cluster/rate-vs-location-error.csv")


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "killpg"), reason="needs process groups")
def test_ctrl_c_ends_the_workers_without_a_traceback(tmp_path):
    process = subprocess.Popen(
        [
            sys.executable,
            "-m",
            "pass_gym.cli",
            "reproduce",
            "rate-vs-power",
            "--workers",
            "2",
            "--out",
            tmp_path,
        ],
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
    )
    while len(list(tmp_path.glob("points/[!.]*.json"))) < 6 and process.poll() is None:
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGINT)
    printed = process.communicate()[1]  # returns only when no worker holds the pipe
    assert (process.returncode, "Traceback" in printed) == (130, False), printed


def test_a_worker_leaves_ctrl_c_to_its_parent():
    def interrupted():
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            return True
        return False

    assert dict(run_jobs([interrupted] * 2, "", 2, None, False)) == {0: False, 1: False}


@pytest.mark.usefixtures("blank_plots")
def test_points_of_other_settings_are_not_reused(command):
    rates = []
    for power in 30, 20:
        command("reproduce", "table2", "--draws", 2, "--power-dbm", power, "--out", ".", "--workers", 1)
        rates.append(float(read_rows("table2.csv")[0]["rate"]))
    assert rates[0] - rates[1] == pytest.approx(np.log2(10), abs=1e-3)
