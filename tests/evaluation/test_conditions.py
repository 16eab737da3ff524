"""All rows of a table play under the same conditions, and the table says where they cannot."""

import runpy
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from support import AUTO_ID, ENV_ID, sum_of_roots

import pass_gym
from pass_gym import SCENARIOS, baselines, with_wrappers

HALL = SCENARIOS["hall"]
HALL_ID = "MovableWaveguidePASS-Hall-v0"
Band = runpy.run_path(str(Path(__file__).parents[2] / "examples/wide_band.py"))["Band"]

pytestmark = pytest.mark.usefixtures("blank_plots")


def compare(policies, config=HALL, **options):
    options = {"episodes": 2, "steps": 5, "references": False, "verbose": False, **options}
    return pass_gym.compare(policies, config, **options)


def means(result):
    return {name: entry["reward"] for name, entry in result.summary().items()}


def resting(observation):
    return np.zeros(5)


def by_hand(env, act, steps=5):
    """On the first two test episodes."""
    rewards = []
    for seed in 2_000_000, 2_000_001:
        observation, _ = env.reset(seed=seed)
        for _ in range(steps):
            observation, reward, *_ = env.step(act(observation))
            rewards.append(reward)
    return np.mean(rewards)


@pytest.mark.parametrize(
    ("where", "effort"),
    [(lambda: HALL, 8), (lambda: gym.make(AUTO_ID, config=HALL, search_effort=3), 3)],
    ids=["config", "env"],
)
def test_resting_earns_the_same_whoever_rests(where, effort):
    policies = {"ours": "at-rest", "mine": resting, "wrapped": with_wrappers(resting, env_id=AUTO_ID)}
    expected = by_hand(gym.make(AUTO_ID, config=HALL, search_effort=effort), resting)
    assert list(means(compare(policies, where())).values()) == pytest.approx([expected] * 3, abs=1e-4)
    for policy in policies.values():
        recorded = pass_gym.record(policy, where(), episodes=2, steps=5)
        assert recorded["reward"].mean() == pytest.approx(expected, abs=1e-4)


@pytest.mark.usefixtures("rough_layouts")
@pytest.mark.parametrize("name", ["lookahead", "mpc"])
def test_a_planner_has_no_free_start(name):
    slow = replace(HALL, waveguide_speed=1e-6)
    waveguides = pass_gym.record(name, slow, episodes=1, steps=1)["waveguides"][0, 0]
    assert waveguides == pytest.approx(gym.make(ENV_ID, config=slow).unwrapped.placement.waveguides, abs=1e-4)


@pytest.mark.usefixtures("rough_layouts")
def test_other_installations_are_marked_and_best_fixed_is_the_yardstick(tmp_path):
    policies = {"sparse-fpw": "sparse-fpw", "fixed": "best-fixed", "dense-fpw": "dense-fpw", "chase": "chase"}
    for result in compare(policies, out=tmp_path), pass_gym.load_comparison(tmp_path):
        assert "fixed in their own layout: fixed, dense-fpw." in result.latex()
        assert result.against == "fixed"
    assert compare({"chase": "chase", "sparse-fpw": "sparse-fpw"}).against == "sparse-fpw"


@pytest.mark.parametrize("batched", [False, True])
def test_a_policy_with_a_layout_of_its_own_may_not_move(batched):
    class Installed(baselines.WaveguidePolicy):
        initial_layout = (10, 15, 25, 30)
        metres = 0

        def moves(self, scene, deterministic):
            return np.full_like(scene.placement.waveguides, self.metres)

    Installed.batched = batched
    policy = Installed(HALL)
    there = compare({"mine": "at-rest"}, replace(HALL, initial_layout=policy.initial_layout))
    assert means(compare({"mine": policy})) == pytest.approx(means(there))
    policy.metres = 1
    for one in policy, with_wrappers(policy):
        with pytest.raises(ValueError, match="free start"):
            compare({"mine": one})


@pytest.mark.parametrize("env_id", [HALL_ID, "MovableWaveguidePASS-LowEnergy-v0"])
def test_random_samples_the_action_space_of_the_env_that_was_given(env_id):
    env = gym.make(env_id)
    env.action_space.seed(0)
    expected = by_hand(env, lambda _: env.action_space.sample(), steps=200)
    for where in env_id, env:
        assert means(compare({"random": "random"}, where, steps=200))["random"] == pytest.approx(
            expected, rel=0.25
        )


def test_random_takes_a_discrete_action_too_and_is_the_same_on_the_plain_id_as_in_its_config():
    env = pass_gym.wrappers.DiscreteMoves(gym.make(AUTO_ID, config=HALL))
    assert 0 < compare({"random": "random"}, env).summary()["random"]["moving_share"] < 0.5
    assert means(compare({"r": "random"}, gym.make(ENV_ID, config=HALL))) == means(compare({"r": "random"}))


def mirrored(env):
    signs = np.ones(env.observation_space.shape, np.float32)
    signs[1:4:2] = -1
    return gym.wrappers.TransformObservation(env, lambda seen: signs * seen, env.observation_space)


def test_the_table_names_who_went_through_the_wrappers_and_ours_can_too(tmp_path):
    chase = baselines.make_policy("chase", HALL)
    env = mirrored(gym.make(ENV_ID, config=HALL))
    policies = {
        "ours": "chase",
        "mine": lambda seen: chase.predict(seen)[0],
        "behind": with_wrappers("chase"),
    }
    earned = means(compare({**policies, "named": with_wrappers("chase", mirrored)}, env, out=tmp_path))
    expected = by_hand(env, policies["mine"])
    assert [earned[name] for name in ("mine", "behind", "named")] == pytest.approx([expected] * 3)
    assert earned["ours"] > expected + 1
    note = "Through your wrappers: mine, behind, named. Not through them: ours."
    assert note in pass_gym.load_comparison(tmp_path).latex()
    assert "your wrappers" not in compare({"a": "chase", "b": lambda _: np.zeros(3)}, HALL_ID).latex()
    with pytest.raises(ValueError, match="cannot play through"):
        compare({"a": with_wrappers("chase")}, HALL_ID)


def test_a_baseline_for_another_room_is_refused_and_the_mends_work():
    policy = baselines.make_policy("chase", replace(HALL, size_y=20))
    with pytest.raises(ValueError, match=r"another room than it plays in: size_y=20\.0, not 40\.0"):
        compare({"chase": policy})
    earned = means(compare({"name": "chase", "mismatch": lambda seen: policy.predict(seen)[0]}))
    assert earned["name"] > earned["mismatch"]


def test_with_a_users_objective_the_blind_baselines_are_marked(tmp_path):
    policies = {"chase": "chase", "mpc": "mpc", "mine": resting}
    compare(policies, replace(HALL, objective=sum_of_roots), steps=1, out=tmp_path)
    assert "Blind to the objective: chase." in pass_gym.load_comparison(tmp_path).latex()


def test_in_a_wide_band_every_row_gets_short_rows_and_the_env_keeps_its_own():
    room = SCENARIOS["paper"]
    band = replace(room, path_model=Band(room))
    policies = {"ours": "at-rest", "mine": lambda _: np.zeros(17), "long": "at-rest:span=100"}
    earned = means(compare({**policies, "by hand": "at-rest:span=0.1"}, band, steps=15))
    assert earned["ours"] == pytest.approx(earned["mine"], abs=1e-3)
    assert earned["ours"] > max(earned["long"] + 0.5, earned["by hand"] - 0.05)
    env = gym.make(AUTO_ID, config=band, search_effort=8)
    assert by_hand(env, lambda _: np.zeros(17), 15) == pytest.approx(earned["long"], abs=0.05)


def test_a_path_model_that_changes_nothing_leaves_the_rows_long():
    room = SCENARIOS["paper"]
    plain = replace(room, path_model=lambda *_: np.ones((6, 16, 4)))
    assert means(compare({"a": "at-rest"}, plain)) == pytest.approx(means(compare({"a": "at-rest"}, room)))


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "others"), [("hall", (5, 40)), ("warehouse", (1, 100))])
def test_two_timescale_gets_a_period_that_suits_the_room(scenario, others):
    policies = {"chosen": "two-timescale", **{str(one): f"two-timescale:period={one}" for one in others}}
    earned = means(compare(policies, SCENARIOS[scenario], episodes=4, steps=200))
    assert max(earned, key=earned.get) == "chosen"


@pytest.mark.usefixtures("rough_layouts")
def test_the_period_is_short_for_users_who_keep_walking_and_long_for_those_who_stand():
    assert baselines.make_policy("two-timescale", HALL).period <= 3
    assert baselines.make_policy("two-timescale", replace(HALL, mobility="static")).period >= 40
