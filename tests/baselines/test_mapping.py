"""`mapping`: its belief, its estimate, and what it earns."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
import twin
from support import AUTO_ID, ENV_ID, in_turns, mean_rewards, play, started

import pass_gym
from pass_gym import SCENARIOS, baselines, tasks
from pass_gym.baselines._searches import belief as beliefs
from pass_gym.baselines._searches import prospects

ROOM = SCENARIOS["clutter"]


def after(blocks, config=ROOM, seed=0):
    """The env, the belief and the blocks of `mapping`."""
    env, observation = started(seed, config=config)
    policy = baselines.make_policy("mapping", config, search_effort=1)
    memory = None
    played = []
    for _ in range(blocks):
        action, memory = policy.predict(observation, memory)
        observation, *_ = env.step(action)
        played.append((env.unwrapped.last_block, pass_gym.read_observation(config, observation).shadows))
    return env.unwrapped, beliefs.Belief(*memory), played[:-1]  # it has not yet seen the last


def test_the_believed_rooms_explain_the_shadows_and_find_the_boxes():
    env, belief, played = after(60)
    rooms = belief.boxes[0].transpose(2, 0, 1)
    explained = []
    for block, shadows in played[::6]:
        for k, n in np.ndindex(3, 4):
            ends = (
                (*block.users[k], 0),
                (block.placement.antennas[n].mean(), block.placement.waveguides[n], 3),
            )
            counts = [min(twin.crossings(room, *map(np.array, ends)), 2) for room in rooms[::4]]
            explained.append(np.array(counts) == round(shadows[k, n] / 20))
    assert np.mean(explained) > 0.93
    chances = beliefs.chances_of_a_box(ROOM, belief.boxes[0])
    x, y = np.meshgrid((np.arange(128) + 0.5) / 128 * 48, (np.arange(128) + 0.5) / 128 * 30)
    is_box = np.any([(x0 < x) & (x < x1) & (y0 < y) & (y < y1) for x0, y0, x1, y1, _ in env.clutter], axis=0)
    assert chances[is_box].mean() > 2 * chances[~is_box].mean()
    assert np.mean((chances > 0.05) & (chances < 0.6)) > 0.05  # where no ray has passed, it keeps its doubt


def test_gains_among_believed_boxes_are_the_twins():
    env, _ = started(3, config=ROOM)
    boxes = env.unwrapped.clutter
    same_rooms = np.tile(boxes[None, ..., None], 16).astype(np.float32)
    users = env.unwrapped.users
    places = np.linspace(1, 29, 8)
    safe, best = prospects.mean_gains(ROOM, same_rooms, users[None], places[None])[:, 0]
    known = replace(ROOM, clutter=0, obstacles=boxes.tolist())
    for i, k in np.ndindex(8, 3):
        spots = (users[k, 0] + 3 * prospects._OFFSETS).clip(0, 48)
        amplitudes = abs(twin.free_space(known, np.c_[spots, np.full(16, places[i])], users[k : k + 1]))
        above = abs(twin.free_space(ROOM, users[k : k + 1], users[k : k + 1]))
        assert safe[i, k] == best[i, k] == pytest.approx((amplitudes.max() / above.item()) ** 2, rel=1e-4)


def test_it_goes_round_a_shadow_that_lookahead_stays_in():
    still = replace(ROOM, mobility="static", waveguide_speed=0)
    mapping, lookahead = mean_rewards(still, "mapping", "lookahead", episodes=8, steps=15)
    assert mapping > 1.15 * lookahead


@pytest.mark.slow
def test_lookahead_does_not_give_up_following_the_users_among_clutter():
    """Without clutter, these motors are too slow for that to pay.

    With it, a far waveguide is often in shadow.
    """
    lookahead, fixed = mean_rewards(ROOM, "lookahead", "best-fixed", episodes=16, steps=200)
    assert lookahead > 1.1 * fixed


def test_without_clutter_it_is_lookahead():
    mapping, lookahead = mean_rewards(SCENARIOS["hall"], "mapping", "lookahead", episodes=2, steps=8)
    assert mapping == lookahead


def test_a_batch_and_a_loop_earn_the_same():
    together = play("mapping", ROOM, episodes=3, steps=6, seed=0, search_effort=1)
    env, observation = started(2, config=ROOM)
    policy = baselines.make_policy("mapping", ROOM, search_effort=1)
    memory = None
    earned = []
    for _ in range(6):
        action, memory = policy.predict(observation, memory)
        observation, reward, *_ = env.step(action)
        earned.append(reward)
    assert together[2] == pytest.approx(np.mean(earned))


@pytest.mark.parametrize(
    "settings",
    [
        {"obstacles": [(10, 14, 30, 16, 2)], "obstacle_loss_db": 50},
        {"num_users": 6, "users_per_slot": 2, "objective": "sum-rate"},
        {"movable_waveguides": 2},
        {"antenna_pitch": 0.05},
        {"rician_factor_db": 10, "location_error": 0.05},
        {"continuous_walking": True, "mobility": "gauss-markov", "user_speed": 0.2},
        {"obstacle_loss_db": 0, "antennas_per_waveguide": 1},
        {"rate_model": in_turns},
        {"task": tasks.Uplink("power")},
    ],
    ids="+".join,
)
def test_with_other_settings_it_is_above_waveguides_that_rest(settings):
    config = replace(ROOM, **settings)
    mapping, resting = mean_rewards(
        replace(config, waveguide_speed=3), "mapping", "at-rest", episodes=4, steps=12
    )
    assert mapping > resting


def test_it_refuses_rooms_and_ids_in_which_it_cannot_place_the_antennas():
    with pytest.raises(ValueError, match="N·K² up to 32,768"):
        baselines.make_policy("mapping", replace(ROOM, num_users=100, users_per_slot=4))
    with pytest.raises(ValueError, match="Set antenna_speed=None"):
        baselines.make_policy("mapping", replace(ROOM, antenna_speed=5))
    observation, _ = gym.make(AUTO_ID, config=ROOM).reset(seed=0)
    with pytest.raises(ValueError, match=f"must place its own antennas.*{ENV_ID}"):
        baselines.make_policy("mapping", ROOM, env_id=AUTO_ID).predict(observation)
