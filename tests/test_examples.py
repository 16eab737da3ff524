"""The examples and the docs' snippets, each against an answer that is found another way."""

import dataclasses
import functools
import re
import runpy
import sys
from pathlib import Path

import gymnasium as gym
import nbclient
import nbformat
import numpy as np
import pytest
import twin
import twin_link
from PIL import Image
from scipy import stats
from support import AUTO_ID, ENV_ID, read_rows, rest, started, tracks

import pass_gym
from pass_gym import Config, Placement

ROOT = Path(__file__).parents[1]
RANDOM_REWARD = 8  # a little above what random actions earn
OWN_LOOP = {"first": 0, "search_effort": 2}  # of the examples that reset an AutoAntenna env themselves
SHORTER = {"learn(400_000,": "learn(2048,"}


@pytest.fixture
def example(tmp_path, monkeypatch, capsys):
    """Runs an example in an empty folder; returns its variables and the mean rewards that it printed."""
    monkeypatch.chdir(tmp_path)

    def run(name, *arguments):
        script = str(ROOT / "examples" / f"{name}.py")
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        variables = runpy.run_path(script, run_name="__main__")
        printed = re.findall(r"Mean reward.*: ([\d.]+) bit/s/Hz", capsys.readouterr().out)
        return variables, [float(text) for text in printed]

    return run


def at_rest(config, episodes, steps=200, value=None, first=2_000_000, search_effort=8):
    """The mean reward without moves: the env's own, or `value` of each block's channel by the twin."""
    rewards = []
    for seed in range(first, first + episodes):
        env, _ = started(seed, AUTO_ID, config=config, search_effort=search_effort)
        for _ in range(steps):
            users, reward = env.unwrapped.users, env.step(rest(env))[1]
            rewards.append(
                value(twin_link.channel(config, env.unwrapped.placement, users)) if value else reward
            )
    return np.mean(rewards)


def test_every_example_has_a_test():
    tests = Path(__file__).read_text(encoding="utf-8")
    assert [path.name for path in ROOT.glob("examples/*.py") if f'"{path.stem}"' not in tests] == []


def test_env_loop_earns_what_its_rule_earns_in_the_twin(example):
    (printed,) = example("env_loop")[1]
    config = Config(num_users=4)
    waveguides = np.linspace(0, 100, 16)
    rates = []
    for users in tracks(200, num_users=4):
        nearest = [min(users, key=lambda user: abs(user[1] - y)) for y in waveguides]
        antennas = np.clip([x + np.linspace(-1, 1, 4) for x, _ in nearest], 0, 100)
        rates.append(twin.rate(config, Placement(waveguides, antennas), users))
    assert printed == pytest.approx(np.mean(rates), abs=0.02)
    assert printed > RANDOM_REWARD


def test_baseline_against_agent_shows_an_agent_that_beats_resting(example):
    variables, (printed,) = example("baseline_against_agent")
    rewards = {name: row["reward"] for name, row in variables["comparison"].summary().items()}
    assert rewards["mine"] == pytest.approx(at_rest(Config(), 5))
    assert printed == pytest.approx(rewards["ppo"], abs=0.005)
    assert printed > max(rewards["mine"], rewards["sparse-fpw"]) + 0.3 > RANDOM_REWARD


def test_compare_on_trace_plays_the_crowd_that_it_made(example):
    variables, (printed,) = example("compare_on_trace")
    config, rows = variables["config"], np.loadtxt("results/crowd.csv", delimiter=",", skiprows=1)
    assert (config.size_x, config.size_y) == (20, 10)
    lanes = np.unique(rows[:, 3])
    lanes += 5 - (lanes[0] + lanes[-1]) / 2  # a trace lies in the middle of the region
    assert np.abs(tracks(60, config=config)[..., 1, None] - lanes).min(axis=-1).max() < 1e-6
    expected = at_rest(config, 5, 60, lambda h: twin.zero_forcing_rate(config, h.T), search_effort=8)
    assert printed == pytest.approx(expected, abs=0.006)
    assert printed > RANDOM_REWARD


def test_own_benchmark_scores_a_rule_that_gains_where_one_user_stays_long(example):
    variables, _ = example("own_benchmark", "drawn-02")
    room = pass_gym.BENCHMARK_ROOMS["drawn-02"]
    rewards = [row["reward"] for row in variables["result"].rows]
    again = pass_gym.compare({"mine": variables["NearestUser"](room)}, room, episodes=2, seed=3_001_000)
    assert rewards[:2] == pytest.approx([row["reward"] for row in again.rows[:2]])
    assert np.mean(rewards) > at_rest(room, 4) + 0.5


def test_noma_beats_taking_turns(example):
    def alone(channel):
        return np.abs(channel[:, 0]) ** 2 * twin.power_over_noise(config)

    def best_split(channel):
        weak, strong = np.sort(alone(channel))
        shares = np.geomspace(1e-6, 1, 20_001)
        return np.log2(1 + np.minimum(shares * strong, (1 - shares) * weak / (1 + shares * weak)).max())

    variables, (tdma, noma) = example("noma")
    config = variables["env"].unwrapped.config
    assert noma == pytest.approx(at_rest(config, 1, value=best_split, **OWN_LOOP), abs=0.002)
    config = dataclasses.replace(config, rate_model=None, users_per_slot=1)
    in_turns = at_rest(
        config, 1, value=lambda channel: 1 / (1 / np.log2(1 + alone(channel))).sum(), **OWN_LOOP
    )
    assert tdma == pytest.approx(in_turns, abs=0.001)
    assert noma > tdma > 0


def test_proportional_fairness_is_the_geometric_mean_and_prefers_equal_power(example):
    variables, (max_min, equal) = example("proportional_fairness")
    config = variables["env"].unwrapped.config
    expected = at_rest(
        config, 1, value=lambda channel: stats.gmean(twin_link.rates_over(config, channel)), **OWN_LOOP
    )
    assert equal == pytest.approx(expected, abs=0.006)
    assert equal > max_min > 0


def test_ppo_with_its_defaults_cut_short_learns_to_follow_the_users(example):
    """An untrained network rests, and earns less than the waveguides do at rest under our search."""
    variables, _ = example("plain_ppo", 40_000, 2)
    hall = variables["env"].unwrapped.config
    assert rewards_in("results/ppo")["mine"] > at_rest(hall, 2) + 0.3


def test_the_single_file_ppo_learns_and_is_scored_as_a_loop_by_hand_scores_it(example):
    variables, _ = example("single_file_ppo", 30_000, 2)
    env, agent = variables["env"].env, variables["agent"]  # without NormalizeReward
    env.update_running_mean = False
    earned = []
    for seed in 2_000_000, 2_000_001:
        observation, _ = env.reset(seed=seed)
        for _ in range(200):
            observation, reward, *_ = env.step(agent.act(observation))
            earned.append(reward)
    rewards = rewards_in("results/single-file")
    assert rewards["mine"] == pytest.approx(np.mean(earned))
    assert rewards["mine"] > rewards["best-fixed"]


def test_stock_dqn_cut_short_learns_to_move(example):
    variables, _ = example("own_dqn", 30_000, 3)
    rewards = rewards_in("results/dqn")
    assert rewards["mine"] > rewards["at-rest"] + 0.5
    # A search aims its moves, so most untrained networks earn as much.
    model, envs = variables["model"], variables["envs"]
    values = model.q_net(model.policy.obs_to_tensor(envs.reset())[0]).detach().numpy().mean(axis=0)
    assert values.max() == pytest.approx(rewards["mine"] / (1 - model.gamma), rel=0.2)
    assert values.argmin() == 0  # resting


def test_the_noma_example_finds_the_best_split_of_power():
    noma, shares = runpy.run_path(str(ROOT / "examples/noma.py"))["noma"], np.linspace(0, 1, 100_001)
    sinr = np.minimum(90 * shares, 10 * (1 - shares) / (1 + 10 * shares)).max()
    assert noma(np.array([[3j], [1]]), 5, 0.5) == pytest.approx([np.log2(1 + sinr)] * 2, abs=1e-3)


def test_a_loop_of_ones_own_teaches_the_network_to_move(example):
    example("own_loop", 150, 2)
    rewards = rewards_in("results/loop")
    assert rewards["mine"] > rewards["at-rest"] + 1


def rewards_in(folder):
    return {name: entry["reward"] for name, entry in pass_gym.load_comparison(folder).summary().items()}


def test_stock_ppo_cut_short_learns_waveguides_and_antennas(example):
    example("aimed_ppo", 200_000, 2)
    rewards = rewards_in("results/aimed")
    assert rewards["mine"] > rewards["sparse-fpw"] + 0.3


def test_a_learner_who_sees_who_is_who_favours_the_weightier_user(example):
    variables, _ = example("weighted_users", 150_000, 3)
    first, second = variables["rates"].mean(axis=(0, 1))
    assert first > second + 1


def test_gradients_cut_short_teach_a_network_to_place_antennas(example):
    example("by_gradient", 400, 2)
    rewards = rewards_in("results/gradient")
    assert rewards["mine"] > 0.9 * rewards["sparse-fpw"]


def test_the_searches_for_any_reward_win_on_an_objective_that_the_others_cannot_see(example):
    example("any_objective", 2, 30)
    rewards = rewards_in("results/objective")
    assert min(rewards.pop("cross-entropy"), rewards.pop("mpc")) > max(rewards.values()) + 0.1


def test_random_blockage_gives_one_antenna_its_outage_in_closed_form(example, monkeypatch, short_validation):
    monkeypatch.setattr(pass_gym, "compare", functools.partial(pass_gym.compare, steps=25))
    variables, _ = example("random_blockage", 25_000, 2)
    rewards = rewards_in("results/blockage")
    assert min(rewards["mine"], rewards["mpc"]) > rewards["delay-aware+search"] + 2
    one = dataclasses.replace(
        variables["config"],
        num_waveguides=1,
        antennas_per_waveguide=1,
        num_users=1,
        mobility="static",
    )
    envs = gym.make_vec(ENV_ID, 200, config=one)
    envs.reset(seed=0, options={"users": [[22, 8]], "placement": Placement([9], [[24]])})
    outages = sum((envs.step(np.zeros((200, 3)))[4]["rate"] < 1e-6).sum() for _ in range(20))
    chance = 1 - np.exp(-0.3 * np.sqrt(2**2 + 1**2 + one.height**2))
    assert stats.binomtest(outages, 4000, chance).pvalue > 0.01


def test_falling_power_weighs_each_antenna_as_it_says(example):
    variables, _ = example("falling_power", 2, 2)
    env, _ = started(config=variables["config"])
    env.step(np.linspace(-0.5, 0.5, 21))
    block, shares = env.unwrapped.last_block, np.array([0.8, 0.16, 0.032, 0.0064])
    parts = twin.elements(variables["config"], block.placement, block.users) * 2 * np.sqrt(shares)[:, None]
    np.testing.assert_allclose(block.channel, parts.sum(axis=1).T, rtol=1e-6)


def test_the_wide_band_is_the_channel_at_another_frequency_and_favours_short_rows(example):
    variables, _ = example("wide_band", 2, 10)
    rewards = rewards_in("results/band")
    assert rewards["lookahead"] > rewards["lookahead:span=100"] + 0.3
    env, _ = started(config=variables["config"])
    env.step(np.linspace(-0.5, 0.5, 81))
    block, room = env.unwrapped.last_block, variables["room"]
    factors = variables["Band"](room)(block.placement, block.users, np.random.default_rng(0))
    gigahertz = room.frequency_ghz + 0.4 * np.random.default_rng(0).uniform(-0.5, 0.5)
    shifted = dataclasses.replace(room, wavelength=0.299792458 / gigahertz)
    expected = twin.elements(shifted, block.placement, block.users)
    np.testing.assert_allclose(
        twin.elements(room, block.placement, block.users) * factors.transpose(1, 2, 0), expected, rtol=1e-5
    )


def test_the_secrecy_example_pays_the_secrecy_rate(example):
    variables, _ = example("secrecy", 2, 10)
    config, rewards = variables["config"], rewards_in("results/secrecy")
    assert rewards["mpc"] > rewards["lookahead"] > rewards["best-fixed"] > 0
    env, observation = started(config=config)
    eve = pass_gym.read_observation(config, observation).state["eve"]
    reward = env.step(variables["policies"]["lookahead"].predict(observation)[0])[1]
    block = env.unwrapped.last_block
    inverse = np.linalg.pinv(twin_link.channel(config, block.placement, block.users))
    snr = twin.power_over_noise(config) / np.sum(np.abs(inverse) ** 2)
    heard = np.abs(twin_link.channel(config, block.placement, eve[None]) @ inverse).max() ** 2
    assert reward == pytest.approx((1 - block.delay / 10) * np.log2((1 + snr) / (1 + snr * heard)), abs=0.02)


def test_the_sensing_example_pays_for_both_and_is_won_by_aiming_at_the_target(example):
    variables, _ = example("sensing", 2, 6)
    config, rewards = variables["config"], rewards_in("results/sensing")
    assert rewards.pop("mpc") > max(rewards.values()) + 0.3
    env, observation = started(config=config)
    target = pass_gym.read_observation(config, observation).state["target"]
    reward = env.step(np.r_[0, np.linspace(-0.9, 0.9, 20), -0.5])[1]  # a quarter of the power senses
    block, snr = env.unwrapped.last_block, twin.power_over_noise(config)
    to_users = 0.75 * snr / np.sum(np.abs(np.linalg.pinv(block.channel)) ** 2)
    to_target = 0.25 * snr * np.sum(np.abs(twin_link.channel(config, block.placement, target[None])) ** 2)
    assert reward == pytest.approx(np.log2(1 + to_users) + np.log2(1 + to_target), abs=0.01)


def test_the_power_examples_rule_has_the_best_powers(example):
    variables, _ = example("power_control", 2)
    config, rewards = variables["config"], rewards_in("results/power")
    assert rewards["lookahead"] > rewards["at-rest"] > rewards["10 mW each"]
    env, observation = started(config=config)
    reward = env.step(variables["policies"]["at-rest"].predict(observation)[0])[1]
    costs = (np.abs(np.linalg.pinv(env.unwrapped.last_block.channel)) ** 2).sum(axis=0) * 1e-10
    watts = np.linspace(0, 0.02, 2001)[:, None]
    assert reward == pytest.approx((np.log2(1 + watts / costs) - 300 * watts).max(axis=0).sum(), abs=1e-3)


def test_the_small_paper_leaves_its_figures_and_trains_nothing_twice(example, monkeypatch, short_validation):
    from pass_gym import agents
    from pass_gym.agents._running import folder as run_folder

    def here(function, **changes):
        return lambda *arguments, **options: function(*arguments, **{**options, "workers": 1, **changes})

    tiny = {"envs": 4, "rollout": 2, "minibatch": 8, "aim_updates": 1, "control_updates": 1}
    monkeypatch.setattr(agents, "train", here(agents.train, hyperparameters=tiny))
    monkeypatch.setattr(pass_gym, "sweep", here(pass_gym.sweep))
    monkeypatch.setattr(run_folder, "draw_curve", lambda *_: None)
    variables, _ = example("small_paper", 8, 2, 2)
    out, rows = variables["out"], variables["result"].rows
    written = {path: path.stat().st_mtime_ns for path in out.glob("floor-*/seed-*/weights.npz")}
    assert len(written) == 9
    assert {"curves.pdf", "sweep.pdf", "table.tex"} <= {path.name for path in out.iterdir()}
    outage = np.mean([row["outage"] for row in rows if (row["policy"], row["task.min_rate"]) == ("PPO", 6)])
    (line,) = re.findall(r"PPO \(3 runs\) & outage.*", (out / "table.tex").read_text())
    assert float(re.findall(r"& ([\d.]+)", line)[-1]) == pytest.approx(outage, abs=0.001)
    assert example("small_paper", 8, 2, 2)[0]["result"].rows == rows
    assert {path: path.stat().st_mtime_ns for path in written} == written


def test_the_notebook_cut_short_shows_a_table_and_pictures_and_no_warning(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # the kernel then draws in the notebook
    notebook = nbformat.read(ROOT / "examples/tutorial.ipynb", 4)
    (sizes,) = (cell for cell in notebook.cells if cell.source.startswith("steps, episodes ="))
    sizes.source = "steps, episodes = 2048, 2"
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    shown = [output.get("data", {}) for output in outputs]
    assert sum("image/png" in data for data in shown) == 2
    assert sum("vs paper" in data.get("text/html", "") for data in shown) == 1
    printed = "".join(output.get("text", "") for output in outputs)
    assert "Warning" not in printed and "\x1b[?25" not in printed and printed.count("100%") <= 1


def benchmark_scores_a_part_and_draws_rooms(result, room, smaller, **_):
    last = {row["room"]: row for row in result.rows if row["policy"] == "mine"}

    def by_the_envs_search(name):
        env, _ = started(last[name]["seed"], AUTO_ID, config=pass_gym.BENCHMARK_ROOMS[name], search_effort=8)
        return np.mean([env.step(rest(env))[1] for _ in range(200)])

    assert last["drawn-01"]["reward"] == pytest.approx(by_the_envs_search("drawn-01"), rel=1e-3)
    # The office has a location error, which the policy filters and the env does not.
    assert 1.005 < last["office"]["reward"] / by_the_envs_search("office") < 1.1
    assert (smaller.num_waveguides, smaller.height, smaller.mobility) == (4, 3, room.mobility)


def readme_trains_and_prints_three_rows(model, printed, **_):
    assert model.num_timesteps == 2048
    assert Path("curve.png").exists()
    assert all(re.search(rf"^ *{name} .*±", printed, re.MULTILINE) for name in ("mine", "paper", "fixed"))


def antennas_are_in_phase_at_their_targets(hall, waveguides, antennas, targets, parts, **_):
    assert parts["gains"].shape == (4, 2)
    paths = twin.elements(hall, Placement(waveguides, antennas), np.array(targets, float))
    own = paths[np.arange(4), :, np.arange(4)]
    assert np.abs(own.sum(axis=1)) == pytest.approx(np.abs(own).sum(axis=1))


def channel_plans_and_differentiates(config, seen, rewards, reward, centres, rate, **_):
    def rate_at(spots):
        antennas = pass_gym.focus(config, seen.placement.waveguides, spots, seen.users[[0, 0, 1, 1]])
        return twin.rate(config, Placement(seen.placement.waveguides, antennas), seen.users)

    assert reward == pytest.approx(rewards.max(), abs=0.01)
    assert rate.item() == pytest.approx(rate_at([20] * 4))
    slopes = [(rate_at(20 + step) - rate_at(20 - step)) / 2e-6 for step in 1e-6 * np.eye(4)]
    assert centres.grad.numpy() == pytest.approx(slopes, rel=1e-2, abs=1e-3)


def agent_gives_an_action_that_beats_resting(env, action, **_):
    assert action in env.action_space
    assert env.step(action)[4]["rate"] > started(config=env.unwrapped.config)[0].step(rest(env))[4]["rate"]


def comparing_scores_a_function_as_a_loop_does(comparison, config, **_):
    assert comparison.summary()["mine"]["reward"] == pytest.approx(at_rest(config, 3))


def env_shows_the_block_of_its_step(block, info, scene, **_):
    rate = twin.rate(Config(num_users=4), block.placement, block.users)
    assert [*block.rates, info["rate"]] == pytest.approx([rate] * 5)
    assert scene.placement.waveguides == pytest.approx(block.placement.waveguides, abs=1e-4)


def model_has_the_channel_that_it_describes(config, placement, users, h, **_):
    np.testing.assert_allclose(h, twin.elements(config, placement, users).sum(axis=1).T, rtol=1e-7)


def recipes_leave_what_they_promise(result, run, mine, rates, **_):
    assert rates["at-rest"].mean() == pytest.approx(at_rest(pass_gym.SCENARIOS["hall"], 2, search_effort=8))
    *_, before, after = (float(row["reward"]) for row in read_rows(run / "learning_curve.csv"))
    assert min(before, after) > at_rest(mine, 2) + 0.3
    assert result.summary()["mine"]["runs"] == 2
    resting = at_rest(pass_gym.SCENARIOS["hall"], 2, 50)
    assert result.summary()["at-rest"]["reward"] == pytest.approx(resting)
    with Image.open("results/wall.gif") as film:
        assert film.n_frames == 5
    rewards = {}
    for row in read_rows("results/speed/results.csv"):
        rewards.setdefault(row["policy"], {}).setdefault(row["waveguide_speed"], []).append(
            float(row["reward"])
        )
    resting, moving = ([np.mean(one) for one in rewards[name].values()] for name in ("at-rest", "agent"))
    assert resting == pytest.approx([resting[0]] * 3)
    assert resting[0] < moving[0] < moving[1] < moving[2]


def tasks_rule_gives_just_enough_power(room, result, after, reward, table, **_):
    assert reward == after.reward.max() and "oldest" in table and result.summary()["mpc"]["watts"] > 0
    env, observation = started(config=room, options={"users": [[10, 12], [30, 27]]})
    _, reward, *_, info = env.step(pass_gym.baselines.make_policy("at-rest", room).predict(observation)[0])
    least = 7 * 1e-10 * np.sum(np.abs(np.linalg.pinv(env.unwrapped.last_block.channel)) ** 2)
    assert (info["oldest"], reward) == (0, pytest.approx(-200 * 1.01 * least, rel=2e-3))


def traces_reads_the_file_in_seconds(trace, **_):
    assert (trace.duration, *trace.size) == pytest.approx((290 / 25, 14.5, 9))


def users_jitter_by_a_metre(env, **_):
    steps = np.diff(tracks(200, config=env.unwrapped.config), axis=0)
    assert steps.std() == pytest.approx(1, abs=0.05)


def clutter_shows_shadows_and_boxes(scene, env, **_):
    assert scene.shadows.shape == (3, 4) and scene.shadows.max() == pytest.approx(40)
    assert env.unwrapped.clutter.shape == (30, 5)


# Each gets the variables that a page's snippets leave.
CHECKS = {
    "README": readme_trains_and_prints_three_rows,
    "learners": antennas_are_in_phase_at_their_targets,
    "channel": channel_plans_and_differentiates,
    "agent": agent_gives_an_action_that_beats_resting,
    "benchmark": benchmark_scores_a_part_and_draws_rooms,
    "clutter": clutter_shows_shadows_and_boxes,
    "comparing": comparing_scores_a_function_as_a_loop_does,
    "env": env_shows_the_block_of_its_step,
    "model": model_has_the_channel_that_it_describes,
    "recipes": recipes_leave_what_they_promise,
    "tasks": tasks_rule_gives_just_enough_power,
    "traces": traces_reads_the_file_in_seconds,
    "users": users_jitter_by_a_metre,
}


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda path: path.name
)
def test_the_docs_links_lead_somewhere_and_their_snippets_are_right(page, tmp_path, monkeypatch, capsys):
    text = page.read_text(encoding="utf-8")
    for target in re.findall(r'(?:\]\(|src=")(?!https?:)([^)#"]+)', text):
        assert (page.parent / target).exists(), target
    if page.stem in ("tasks", "README"):  # their planners are slow
        monkeypatch.setattr(pass_gym, "compare", functools.partial(pass_gym.compare, steps=5))
    monkeypatch.chdir(tmp_path)
    Path("walk.txt").write_text(
        "".join(f"{10 * s} {i} {s / 2} {3 * i}\n" for s in range(30) for i in range(4))
    )
    if snippets := re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        assert page.stem in CHECKS, f"Add to CHECKS a function that tests the snippets of {page.name}."
        code = "\n".join(snippets)
        for full_size, cut_short in SHORTER.items():
            code = code.replace(full_size, cut_short)
        variables = {"__name__": "snippet"}
        exec(code, variables)
        CHECKS[page.stem](**variables, printed=capsys.readouterr().out)
