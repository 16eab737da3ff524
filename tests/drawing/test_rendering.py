import copy

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from PIL import Image
from support import ENV_ID, rest, started

from pass_gym import agents

USER = (0xF0, 0xE4, 0x42)


def pixels(frame, colour):
    """(row, column) of those in the top view, below its legend."""
    return np.argwhere((frame[70:-170] == colour).all(axis=-1))


def test_a_user_is_drawn_where_they_stand():
    def drawn_at(x, y):
        env, _ = started(render_mode="rgb_array", num_users=1, options={"users": [[x, y]]})
        return pixels(env.render(), USER).mean(axis=0)

    low, middle, high = drawn_at(10, 10), drawn_at(50, 30), drawn_at(90, 90)
    assert high[0] < low[0] and high[1] > low[1]
    np.testing.assert_allclose((middle - low) / (high - low), [0.25, 0.5], atol=0.01)


@pytest.mark.parametrize("settings", [{}, {"size_x": 160, "size_y": 20}, {"num_waveguides": 64}])
def test_a_move_is_shown_and_rendering_changes_nothing(settings):
    env, other = started(render_mode="rgb_array", **settings)[0], started(**settings)[0]
    before = env.render()
    kept, action = before.copy(), np.full(env.action_space.shape, 0.5)
    assert env.step(action)[1] == other.step(action)[1]
    after = env.render()
    assert (after.dtype, after.shape) == (np.uint8, before.shape)

    def orange(frame):
        view = frame[70:-170].astype(int)
        return ((view[..., 0] - view[..., 1] > 60) & (view[..., 1] - view[..., 2] > 40)).sum()

    assert orange(before) == 0 < orange(after)
    np.testing.assert_array_equal(before, kept)
    np.testing.assert_array_equal(copy.deepcopy(env).render(), after)


def test_vector_envs_draw_what_single_envs_draw():
    envs, sb3_envs = (
        gym.make_vec(ENV_ID, 2, render_mode="rgb_array"),
        agents.make_vec_env(None, 2, seed=0, render_mode="rgb_array"),
    )
    env, _ = started(1, render_mode="rgb_array")
    envs.reset(seed=0)
    sb3_envs.reset()
    env.step(rest(env))
    for batch in envs, sb3_envs:
        batch.step(rest(envs))
    np.testing.assert_array_equal(envs.render()[1], env.render())
    np.testing.assert_array_equal(sb3_envs.get_images()[1], env.render())


def test_human_mode_shows_each_step_in_a_figure():
    pyplot.switch_backend("agg")
    human, array = started(render_mode="human")[0], started(render_mode="rgb_array")[0]
    for env in human, array:
        env.step(rest(env))
    np.testing.assert_array_equal(pyplot.gcf().axes[0].images[0].get_array(), array.render())
    human.close()
    assert not pyplot.get_fignums()


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(gym.make(ENV_ID, render_mode="rgb_array"), str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(rest(env))
    env.close()
    assert [path.read_bytes()[4:8] for path in tmp_path.glob("videos/*.mp4")] == [b"ftyp"]


def test_the_gif_shows_one_episode_twice(command):
    assert (
        command("render", "--policies", "random", "at-rest", "--max-episode-steps", 4, "--out", "a/b.gif")[0]
        == 0
    )
    with Image.open("a/b.gif") as film:
        assert (film.n_frames, film.size) == (4, (960, 592))
        film.seek(3)
        frame = np.array(film.convert("RGB")).astype(int)
    left, right = (
        np.argwhere(np.abs(half[70:-170] - USER).max(axis=-1) < 25) for half in np.hsplit(frame, 2)
    )
    np.testing.assert_allclose(left.mean(axis=0), right.mean(axis=0), atol=8)
