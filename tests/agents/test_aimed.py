"""The `aimed` recipe and `ppo-aimed`."""

import dataclasses
import json

import numpy as np
import pytest
import torch
import twin
from hypothesis import given, settings
from support import configs, read_rows, started, tracks

import pass_gym
from pass_gym import SCENARIOS, Config, Placement, agents, baselines, draw_room
from pass_gym._envs.observation import decode
from pass_gym._envs.worlds import Worlds
from pass_gym.agents import _weights
from pass_gym.agents._load import SHIPPED
from pass_gym.agents._networks.aim_inputs import SPLIT, TIGHT, clear_stretches
from pass_gym.agents._networks.aiming import AimNetwork, actions_of, arrive
from pass_gym.agents._networks.inputs import view
from pass_gym.agents._running import run
from pass_gym.agents._training.rollouts import ActionValues, Situations
from pass_gym.agents._training.soap import Soap

HALL = SCENARIOS["hall"]
SMALL = {"envs": 8, "rollout": 10, "episode": 20, "minibatch": 40, "aim_updates": 2, "soap_period": 3}


def arrived(config, budget=0, **options):
    env, observation = started(config=config, **options)
    seen, choices = decode(config, observation[None]), np.zeros((1, 1 + 2 * config.num_waveguides))
    choices[0, 0] = budget
    return env, arrive(config, seen, view(config, seen), choices)


@pytest.mark.slow
def test_the_recipe_learns_waveguides_and_antennas_and_never_searches(tmp_path, monkeypatch):
    make_worlds = Worlds.__init__

    def without_search(self, config, count, threads=1, effort=None):
        assert effort is None
        make_worlds(self, config, count, threads)

    monkeypatch.setattr(Worlds, "__init__", without_search)
    monkeypatch.setattr(run, "make_policy", lambda name, room: baselines.make_policy("random", room))
    folder = agents.train(HALL, out=tmp_path, recipe="aimed", steps=40_000, verbose=False)
    first, *_, last = (float(row["reward"]) for row in read_rows(folder / "learning_curve.csv")[5:])
    assert first < 2 and last > 3.6  # waveguides at rest earn 2.8 with our search
    result = pass_gym.compare({"mine": agents.load(folder, HALL)}, HALL, episodes=2, steps=3, verbose=False)
    assert result.rows[0]["search_effort"] is None


@pytest.mark.slow
def test_the_shipped_agent_beats_the_papers_best_in_hall():
    papers = {name: baselines.make_policy(name, HALL) for name in ("delay-aware", "two-scale", "sparse-fpw")}
    papers |= {f"every {n}": baselines.make_policy("two-timescale", HALL, period=n) for n in (1, 2, 5, 10)}
    policies = {"ours": agents.load("ppo-aimed", HALL), **papers}
    summary = pass_gym.compare(policies, HALL, episodes=4, steps=60, against="ours", verbose=False).summary()
    assert max(summary[name]["difference"] + summary[name]["difference_ci95"] for name in papers) < 0
    about = _weights.read(SHIPPED["ppo-aimed"])[0]
    assert (about["recipe"], about["init"], about["rooms"]) == ("aimed", None, {"function": "wider_room"})


@settings(max_examples=40)
@given(configs())
def test_the_shipped_agent_acts_in_every_room(config):
    (env, observation), agent = started(config=config), agents.load("ppo-aimed", config)
    for deterministic in True, False:
        action = agent.predict(observation, deterministic=deterministic)[0]
        assert action in env.action_space
        observation = env.step(action)[0]


@pytest.mark.slow
def test_it_trains_on_drawn_rooms_resumes_and_starts_from_weights(tmp_path, short_validation):
    options = {"hyperparameters": SMALL, "verbose": False}
    first = agents.train(draw_room, out=tmp_path / "a", recipe="aimed", steps=640, **options)
    agents.train(out=first, resume=True, steps=960, verbose=False)
    steps = {
        name: int(one) for name, one in _weights.read(first / "checkpoint.npz")[1].items() if "/step" in name
    }
    assert steps["aim_optimizer/0/step"] == 3 * SMALL["aim_updates"]
    options["hyperparameters"] = {**SMALL, "learning_rate": 0, "aim_learning_rate": 0}
    second = agents.train(HALL, out=tmp_path / "b", init=first, steps=80, **options)
    assert json.loads((second / "run.json").read_text())["recipe"] == "aimed"
    torch.testing.assert_close(*(_weights.read(one / "weights.npz")[1] for one in (first, second)))


@pytest.mark.parametrize("changes", [{}, {"antenna_speed": 20, "location_error": 1, "rician_factor_db": 5}])
def test_a_try_earns_what_the_env_would_pay(changes):
    torch.manual_seed(0)
    config = Config(num_waveguides=4, num_users=3, **changes)
    env, arrival = arrived(config, budget=4)
    bare, aims = env.unwrapped, AimNetwork(8, 1).draw(arrival.view, 3)[0].numpy()
    truth = dataclasses.replace(decode(config, started(config=config)[1][None]), users=bare.users[None])
    judge, tries = ActionValues(None, 0.9, np.random.default_rng(0)), actions_of(config, arrival, aims)
    values = judge.worth(Situations(config, None, truth, 1.0, None), tries)[0]
    paid = [started(config=config)[0].step(action)[4] for action in tries[0]]
    assert values == pytest.approx([info["throughput"] / 10 for info in paid], abs=0.02)
    assert paid[0]["travel"] > 1 and np.ptp(values) > 0.1


def test_the_patterns_do_what_they_say():
    config = Config(num_waveguides=2, num_users=2, size_x=20, size_y=4, height=3)
    users = np.array([[8.0, 1], [12, 2]])
    env, arrival = arrived(config, options={"users": users})
    aims = np.array([[[[0, pattern, 0]] * 2 for pattern in range(6)]])
    for pattern, action in enumerate(actions_of(config, arrival, aims)[0]):
        placement = pass_gym.apply_action(config, env.unwrapped.placement, action)[0]
        parts, (kind, shifted) = twin.elements(config, placement, users), divmod(pattern, 2)
        own, partner = np.abs(parts[0].sum(axis=0)) / np.abs(parts[0]).sum(axis=0)
        if kind == SPLIT:
            assert placement.antennas[0] == pytest.approx([8, 8, 12, 12], abs=0.1)
            continue
        assert own > 0.999
        assert partner < 0.5 if kind == TIGHT else partner > 0.75
        overlaps = parts.sum(axis=1)[:, 0] * parts.sum(axis=1)[:, 1].conj()
        assert (abs(np.angle(-overlaps[0] / overlaps[1], deg=True)) < 15) == shifted


def test_a_clear_stretch_is_the_nearest_that_the_channel_has():
    room, rng = SCENARIOS["warehouse"], np.random.default_rng(0)
    room = dataclasses.replace(room, num_waveguides=1, antennas_per_waveguide=1, num_users=1)
    users, waveguides, x = (
        tracks(1, config=SCENARIOS["warehouse"]),
        rng.uniform(0, 30, (1, 100)),
        np.linspace(0, 48, 481),
    )
    grid, moved = Placement(waveguides[0, :, None, None], x[:, None, None]), 0
    for k, user in enumerate(users[0]):
        shadowed, free = (
            np.abs(pass_gym.channel(one, grid, user[None]))
            for one in (room, dataclasses.replace(room, obstacles=()))
        )
        for (low, high), clear in zip(
            clear_stretches(room, users, waveguides)[0, :, k], (shadowed == free)[..., 0, 0], strict=True
        ):
            if (low, high) != (0, 48):
                assert clear[(low <= x) & (x <= high)].all()
                way = abs(np.clip(user[0], low, high) - user[0])
                assert np.abs(x[clear & np.roll(clear, 3) & np.roll(clear, -3)] - user[0]).min() > way - 0.1
                moved += way > 1
    assert moved > 5


def test_the_likelihoods_are_those_of_the_draws():
    torch.manual_seed(0)
    network, arrival = AimNetwork(8, 2), arrived(Config(num_waveguides=1, num_users=2, users_per_slot=1))[1]
    torch.nn.init.normal_(network.head.weight, std=0.3)
    with torch.no_grad():
        aims, logs, _ = network.draw(arrival.view, 100_000)
    # Over each choice's draws, the mean of a density that is not theirs, divided by theirs, sums to 1.
    centres = network(arrival.view)[1][0, 0, :, -1].detach()[aims[0, :, 0, 0].long()]
    ratios = (torch.distributions.Normal(centres, 0.2).log_prob(aims[0, :, 0, 2]) - logs[0]).exp()
    choices = (6 * aims[0, :, 0, 0] + aims[0, :, 0, 1]).long()
    assert torch.zeros(12).index_add(0, choices, ratios) / 100_000 == pytest.approx(np.ones(12), abs=0.15)


def test_soap_is_adam_until_it_turns_and_then_converges_faster_on_correlated_inputs():
    torch.manual_seed(0)
    inputs = torch.randn(64, 8) * torch.logspace(0, -2, 8) @ torch.linalg.qr(torch.randn(8, 8))[0]
    targets = inputs @ torch.randn(8, 3)

    def error_after(steps, make):
        weights = torch.zeros(8, 3, requires_grad=True)
        optimizer = make([weights])
        for step in range(steps):
            optimizer.param_groups[0]["lr"] = 0.05 * (1 - step / steps)
            optimizer.zero_grad()
            (error := (inputs @ weights - targets).square().mean()).backward()
            optimizer.step()
        return error.item()

    def adam(weights):
        return torch.optim.Adam(weights, betas=(0.9, 0.99))

    assert error_after(20, lambda weights: Soap(weights, 100)) == pytest.approx(
        error_after(20, adam), rel=1e-4
    )
    assert error_after(500, lambda weights: Soap(weights, 5)) < error_after(500, adam) / 2
