"""The built-in tasks: rewards against their twins, rules against solvers, and tricks that must not pay."""

import dataclasses
import json
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import twin_link
import twin_tasks as twin
from scipy import optimize
from support import AUTO_ID, ENV_ID, LINKS, in_turns, read_rows, rest, started

import pass_gym
from pass_gym import SCENARIOS, Config, baselines, draw_room, read_observation, simulate
from pass_gym.tasks import Downlink, EnergyEfficiency, LeastPower, Traffic, Uplink

HALL = SCENARIOS["hall"]
BUSY = {"file_size": 20, "arrival_rate": 0.05, "buffer": 60}
ROOMS = {
    "hall": replace(HALL, motor_energy_per_m=0.5, energy_weight=0.01),
    "slots and boxes": replace(SCENARIOS["warehouse"], num_users=5, users_per_slot=3, objective="sum-rate"),
    "crowded multipath": replace(HALL, num_waveguides=2, num_users=3, precoder="rzf", rician_factor_db=5),
}
in_rooms = pytest.mark.parametrize("room", ROOMS.values(), ids=ROOMS)


def blocks(room, task, count=4, seed=0):
    """Blocks with good antennas, a small move and random controls: all that a twin needs."""
    config, rng = replace(room, task=task), np.random.default_rng(seed)
    env, observation = started(seed, AUTO_ID, config=config)
    for _ in range(count):
        action, before = (
            np.r_[0.1, rng.uniform(-1, 1, env.action_space.shape[0] - 1)],
            read_observation(config, observation),
        )
        observation, reward, *_, info = env.step(action)
        block, decibels = (
            env.unwrapped.last_block,
            20 * action[1 + room.num_waveguides :].reshape(-1, room.num_users) - 20,
        )
        yield (
            block,
            1 - block.delay / room.block_duration,
            decibels,
            reward,
            info,
            before.state,
            read_observation(config, observation).state,
        )


@pytest.mark.parametrize("settings", LINKS[::3], ids=str)
def test_the_plain_downlink_is_the_papers_problem(settings):
    room = replace(ROOMS["hall"], num_users=3, **settings)
    ours, theirs = ([one[3] for one in blocks(room, task)] for task in (Downlink(), None))
    assert ours == pytest.approx(theirs, abs=1e-8)


@in_rooms
@pytest.mark.parametrize("control", ["power", "beams"])
def test_the_downlink_and_its_efficiency_pay_what_their_twins_pay(room, control):
    for block, share, decibels, reward, info, *_ in blocks(room, Downlink(control)):
        rates = twin.downlink(room, block.channel, *decibels)[0]
        assert reward == pytest.approx(
            share * twin_link.objective(room, rates) - room.energy_weight * info["energy"]
        )
        assert (info["min_rate"], info["sum_rate"]) == pytest.approx(
            (share * rates.min(), share * rates.sum())
        )
    for floor in 0, 0.5:
        task = EnergyEfficiency(control, floor, 0.01)
        for block, share, decibels, reward, info, *_ in blocks(room, task):
            rates, power = twin.downlink(room, block.channel, *decibels)
            assert reward == pytest.approx(twin.efficiency(room, task, rates, power, share, info["energy"]))
            plain = twin.efficiency(room, replace(task, min_rate=0), rates, power, share, info["energy"])
            assert [info["efficiency"], info["sum_rate"] / info["watts"]] == pytest.approx([plain] * 2)
            assert info["outage"] == np.mean(share * rates < floor - 1e-3)


@in_rooms
def test_the_uplink_and_the_least_power_pay_what_their_twins_pay(room):
    for block, share, decibels, reward, info, *_ in blocks(room, Uplink("power", 13)):
        rates = twin.uplink(room, block.channel, twin.watts(13 + decibels[0]))
        assert reward == pytest.approx(
            share * twin_link.objective(room, rates) - room.energy_weight * info["energy"]
        )
    for rate in 0.7, 4, 40:
        for block, share, _, reward, info, *_ in blocks(room, LeastPower(rate), 2):
            excess = min(twin.least_power(room, block.channel, rate / share) / 0.01, 1e4)
            assert reward == pytest.approx(
                -10 * np.log10(excess) - room.energy_weight * info["energy"], abs=1e-4
            )
            assert (info["watts"], info["outage"]) == (pytest.approx(0.01 * excess, rel=1e-4), excess > 1)


def test_weak_pilots_cost_rate_and_strong_ones_do_not():
    rewards = [
        np.mean([one[3] for one in blocks(HALL, Downlink(pilot_dbm=dbm), 30)]) for dbm in (-10, 10, 80, None)
    ]
    assert rewards[0] + 1 < rewards[1] < rewards[2] - 0.05 and rewards[2] == pytest.approx(
        rewards[3], abs=1e-2
    )


@in_rooms
@pytest.mark.parametrize("control", [None, "priority"])
def test_traffic_serves_the_best_group_and_loses_no_bit(room, control):
    drops = 0
    for block, share, decibels, reward, info, before, after in blocks(room, Traffic(control, **BUSY), 25):
        backlog = before["backlog"]
        options = twin.every_schedule(room, block.channel, backlog, 10 * share)
        sent = options[(options @ (1 + decibels[0] / 40 if control else backlog)).argmax()]
        assert info["delivered"] == pytest.approx(sent.sum() / 10, abs=1e-4)
        files = (after["backlog"].sum() + 10 * info["dropped"] - (backlog - sent).sum()) / 20
        assert files == pytest.approx(round(files), abs=1e-4)
        assert -reward == pytest.approx(
            ((backlog - sent).sum() + 60 * info["dropped"]) / room.num_users, abs=1e-3
        )
        drops += info["dropped"] > 0
    assert drops or room.num_users < 3


def test_with_many_groups_the_greedy_choice_is_near_the_best():
    room, found = (
        Config(num_waveguides=6, num_users=12, users_per_slot=5, power_dbm=-20, user_distribution="random"),
        [],
    )
    for block, share, _, reward, info, before, _ in list(blocks(room, Traffic(**BUSY), 6))[2:]:
        options = twin.every_schedule(room, block.channel, before["backlog"], 10 * share)
        sent = options[np.abs(options.sum(axis=1) - 10 * info["delivered"]) < 1e-4]
        found.append((sent @ before["backlog"]).max() / (options @ before["backlog"]).max())
        assert reward < 0
    assert 0.95 < np.mean(found) <= 1


def test_a_single_queue_waits_as_theory_says_and_what_arrives_is_accounted_for():
    """Slotted M/D/1: one file is served in a block, and a mean of ρ arrive, so ρ² / (2 (1 − ρ)) are left."""
    room, start = replace(SCENARIOS["starter"], mobility="static"), {"users": [[20, 20]]}
    size = 10 * started(options=start, config=room)[0].step(np.zeros(3))[1]
    for buffer, load in (1e3, 0.6), (2, 1.5):
        task = Traffic(file_size=size, arrival_rate=load / 10, buffer=buffer * size)
        envs = gym.make_vec(ENV_ID, 400, config=room, task=task, max_episode_steps=-1)
        envs.reset(seed=0, options=start)
        steps = [envs.step(rest(envs)) for _ in range(400)]
        gone = sum(10 * (infos["delivered"] + infos["dropped"]) for *_, infos in steps)
        files = (gone + read_observation(envs.config, steps[-1][0]).state["backlog"][:, 0]) / size
        assert files == pytest.approx(files.round(), abs=1e-3) and files.mean() == pytest.approx(
            400 * load, rel=0.01
        )
        if load < 1:
            assert -np.mean([step[1] for step in steps[50:]]) == pytest.approx(
                10 * load / (2 * (1 - load)), rel=0.04
            )


def rule_and_best(room, task, seed):
    """The rule's reward, and the best that a general solver finds over the controls."""
    config = replace(room, task=task)
    scene = read_observation(config, observation := started(seed, config=config)[1])
    own = baselines.make_policy("lookahead", config, search_effort=1).predict(observation)[0].astype(float)
    size = 1 + room.num_waveguides * (1 + room.antennas_per_waveguide)

    def loss(controls):
        return -simulate(config, scene, np.c_[np.tile(own[:size], (controls.shape[1], 1)), controls.T]).reward

    options = {"vectorized": True, "updating": "deferred", "polish": False, "tol": 1e-6, "maxiter": 250}
    best = optimize.differential_evolution(loss, [(-1, 1)] * (len(own) - size), seed=0, **options)
    return simulate(config, scene, own).reward, -best.fun


@pytest.mark.slow
@pytest.mark.parametrize(
    ("task", "settings"),
    [
        (Downlink("power"), {}),
        (Downlink("power"), {"objective": "sum-rate"}),
        (Downlink("beams"), {}),
        (Uplink("power"), {}),
        *((EnergyEfficiency("power", floor, 0.05), {"power_dbm": 20}) for floor in (0, 1.5, 3, 9)),
    ],
    ids=str,
)
@pytest.mark.parametrize("slots", [None, 2])
def test_the_rule_has_the_blocks_optimum(task, settings, slots):
    room = replace(ROOMS["hall"], num_users=3, users_per_slot=slots, **settings)
    for seed in range(2):
        rule, best = rule_and_best(room, task, seed)
        assert rule == pytest.approx(best, rel=1e-3) or best < rule < 1.01 * best


@in_rooms
@pytest.mark.parametrize(
    "task", [Downlink(), Uplink(), EnergyEfficiency(min_rate=0.5), Traffic(**BUSY)], ids=str
)
def test_without_controls_a_task_applies_its_rule(room, task):
    tasks = task, replace(task, control="priority" if isinstance(task, Traffic) else "power")
    own, ruled = (
        pass_gym.record(
            baselines.make_policy("at-rest", config, search_effort=1), config, episodes=1, steps=6
        )["reward"]
        for config in (replace(room, task=one) for one in tasks)
    )
    assert own == pytest.approx(ruled, rel=5e-3, abs=1e-3)


TASKS = [
    Downlink("beams"),
    Uplink("power"),
    EnergyEfficiency("power"),
    EnergyEfficiency("power", 1),
    LeastPower(1),
]


@pytest.mark.slow
@pytest.mark.parametrize("task", [*TASKS, Traffic("priority", 30, 0.01, 90)], ids=str)
@pytest.mark.parametrize("seed", range(4))
def test_no_trick_beats_resting_with_the_rule(task, seed):
    config = draw_room(seed, task=task)
    resting, moves = baselines.make_policy("at-rest", config, search_effort=1), 1 + config.num_waveguides
    size = moves + config.num_waveguides * config.antennas_per_waveguide
    first_row = np.s_[moves : moves + config.antennas_per_waveguide]
    tricks = {"none": np.s_[:0], "moving": np.s_[:0]}
    if task.control_entries(config):
        tricks |= {"silent": np.s_[size:], "starving": np.s_[size : size + 1]}
    else:  # without powers to turn down, it can only be made to reach its users badly
        tricks |= {"antennas at the feeds": np.s_[moves:], "one row at its feed": first_row}
    earned, tried = {}, set()
    for name, muted in tricks.items():
        envs = gym.make_vec(ENV_ID, 8, config=config)
        observations, earned[name] = envs.reset(seed=0)[0], 0
        for step in range(15):
            actions = resting.predict(observations)[0]
            actions[:, muted] = -1
            if name == "moving":
                actions[:, 0], actions[:, 1:moves] = 1, np.where(np.arange(1, moves) % 2 == step % 2, 1, -1)
            observations, rewards, *_ = envs.step(actions)
            earned[name] += rewards.mean()
        tried.add(actions.tobytes())
    assert len(tried) == len(tricks)
    assert max(earned.values()) <= earned["none"] + 1e-4 * abs(earned["none"])


@pytest.mark.parametrize("task", [*TASKS, Traffic(), Downlink(), EnergyEfficiency("beams", 1)], ids=str)
def test_a_task_survives_users_at_one_spot_and_a_block_without_time_and_refuses_a_rate_model(task):
    config = replace(HALL, task=task)
    env, observation = started(config=config, options={"users": [[5, 5]] * 2}, mobility="static")
    for budget in 0, 1:
        action = np.r_[budget, np.ones(20)]
        assert np.isfinite(
            env.step(simulate(config, read_observation(config, observation), action).action)[1]
        )
    with pytest.raises(ValueError, match=f"The task {type(task).__name__}.*leave out the rate_model"):
        replace(config, rate_model=in_turns)


@pytest.mark.parametrize(
    ("task", "message"),
    [
        ("trafic", "Did you mean 'traffic'"),
        ({"name": "traffic", "filesize": 1}, "Did you mean 'file_size'"),
        ({"name": "traffic", "buffer": "big"}, "buffer must be a positive number"),
        ({"name": "uplink", "control": "beams"}, "control must be None or 'power'"),
        ({"name": "least-power", "min_rate": 0}, "min_rate must be a positive"),
        ({"name": "energy-efficiency", "amplifier_efficiency": 40}, "amplifier_efficiency must be"),
    ],
)
def test_bad_fields_are_named(task, message):
    with pytest.raises(ValueError, match=message):
        Config(task=task)


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
@pytest.mark.parametrize("whole", [False, True])
def test_a_spec_with_a_built_in_task_opens(make, whole):
    task = Traffic("priority", file_size=99)
    spec = make(ENV_ID, **{"config": Config(task=task)} if whole else {"task": task}).spec
    assert make(type(spec).from_json(spec.to_json())).unwrapped.config == Config(task=task)


SHORT = "--episodes", 2, "--max-episode-steps", 2, "--workers", 1


@pytest.mark.slow
@pytest.mark.parametrize(
    "given",
    [
        "--task Traffic:file-size=100,control=priority",
        'task = "traffic:file_size=100,control=priority"',
        '[task]\nName = "Traffic"\nfile-size = 100.0\ncontrol = "priority"',
        '{"task": {"name": "traffic", "file_size": 100, "control": "priority"}}',
    ],
)
def test_the_command_takes_a_task_and_its_results_open_whole(given, command, tmp_path):
    (tmp_path / "room").write_text(given)
    words = given.split() if given.startswith("--") else ["--config", "room"]
    status, printed = command("compare", "--scenario", "hall", *words, *SHORT)
    result = pass_gym.load_comparison("results/compare")
    assert status == 0 and result.config == replace(HALL, task=Traffic("priority", 100))
    assert "mpc" in result.summary()
    blind = "lookahead, chase, best-fixed, at-rest, delay-aware, sparse-fpw."
    assert f"Blind to the task: {blind}" in " ".join(printed.split())
    stored = json.loads((tmp_path / "results/compare/comparison.json").read_bytes())["config"]["task"]
    assert stored == {"name": "traffic", **dataclasses.asdict(result.config.task)}


def test_the_command_sweeps_a_field_of_the_task(command):
    words = "--scenario", "low-energy", "--policies", "at-rest", *SHORT
    assert command("sweep", "task.min-rate", 1, 30, *words)[0] == 0
    assert [(row["task.min_rate"], row["outage"]) for row in read_rows("results/sweep/results.csv")][::2] == [
        ("1", "0.0"),
        ("30", "1.0"),
    ]
    for arguments, message in (
        (("sweep", "task.min-rate", "-1"), "min_rate must be a number from 0"),
        (("compare", "--task", "traffic:size=1"), "Unknown field of Traffic"),
    ):
        status, printed = command(*arguments, *words)
        assert status == 2 and message in printed
    assert "takes no task" in command("reproduce", "--scenario", "downloads")[1]
