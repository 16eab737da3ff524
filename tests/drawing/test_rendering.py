import copy
import gc
import sys

import gymnasium as gym
import numpy as np
import pytest
from matplotlib import pyplot
from moviepy import VideoFileClip
from PIL import Image
from scipy import ndimage
from support import ENV_ID, rest, started

import pass_gym
from pass_gym import Config, Placement, agents

FIRST = 0x00, 0x72, 0xB2
SECOND = 0xD5, 0x5E, 0x00
BOX = 0xD9, 0xC9, 0xA8


def top_view(frame):
    """From its upper border down: the legend has the same markers."""
    border = np.argmax((frame == 0).all(axis=-1).sum(axis=1) > 150)
    return frame[border:-170]


def pixels(frame, colour):
    """(row, column) of those in the top view."""
    return np.argwhere((top_view(frame) == colour).all(axis=-1))


def user_at(frame, colour):
    """A user's disc is the thickest thing of their colour."""
    depth = ndimage.distance_transform_edt(np.abs(top_view(frame).astype(int) - colour).max(axis=-1) < 12)
    return np.argwhere(depth > 0.85 * depth.max()).mean(axis=0)


def test_a_user_is_drawn_where_they_stand():
    def drawn_at(x, y):
        env, _ = started(render_mode="rgb_array", num_users=1, options={"users": [[x, y]]})
        return user_at(env.render(), FIRST)

    low = drawn_at(10, 10)
    middle = drawn_at(50, 30)
    high = drawn_at(90, 90)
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

    assert (top_view(before) != top_view(after)).any(axis=-1).mean() > 0.05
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
    others = pyplot.get_fignums()
    human, array = started(render_mode="human")[0], started(render_mode="rgb_array")[0]
    for env in human, array:
        env.step(rest(env))
    np.testing.assert_array_equal(pyplot.gcf().axes[0].images[0].get_array(), array.render())
    human.close()
    assert pyplot.get_fignums() == others


def test_a_window_closes_with_an_env_that_was_never_closed():
    pyplot.switch_backend("agg")
    others, env = pyplot.get_fignums(), started(render_mode="human")[0]
    assert len(pyplot.get_fignums()) == len(others) + 1
    del env
    gc.collect()
    assert pyplot.get_fignums() == others


def test_record_video(tmp_path):
    env = gym.wrappers.RecordVideo(gym.make(ENV_ID, render_mode="rgb_array"), str(tmp_path / "videos"))
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.full(81, 0.5))
    last = env.unwrapped.render().astype(int)
    env.close()
    assert [path.read_bytes()[4:8] for path in tmp_path.glob("videos/*.mp4")] == [b"ftyp"]
    with VideoFileClip(next(tmp_path.glob("videos/*.mp4"))) as video:
        errors = [np.abs(frame - last).mean() for frame in video.iter_frames()]
        assert (video.fps, len(errors), np.argmin(errors)) == (10, 4, 3)


def test_the_gif_shows_one_episode_twice(command):
    flags = "--policies", "random", "at-rest", "--max-episode-steps", 4, "--scenario", "starter"
    assert command("render", *flags, "--out", "a/b.gif")[0] == 0
    with Image.open("a/b.gif") as film:
        assert film.n_frames == 4
        film.seek(3)
        left, right = np.hsplit(np.array(film.convert("RGB")), 2)
    np.testing.assert_allclose(user_at(left, FIRST), user_at(right, FIRST), atol=2)


def test_the_strip_of_a_film_ends_with_the_film(tmp_path):
    pass_gym.render({"": lambda _: np.zeros(17)}, Config(), out=tmp_path / "a.gif", steps=8)
    with Image.open(tmp_path / "a.gif") as film:
        first = np.array(film.convert("L"), int)
        film.seek(7)
        changed = np.abs(np.array(film.convert("L")) - first)[-130:] > 100
    assert np.argwhere(changed)[:, 1].max() > 0.95 * first.shape[1]


def test_a_waveguide_has_the_colour_of_its_user_and_its_antennas_are_drawn_apart():
    antennas = np.array([[20], [80]]) + 0.01 * np.arange(4)
    options = {"users": [[80, 70], [20, 30]], "placement": Placement([10, 90], antennas)}
    frame = started(num_waveguides=2, num_users=2, render_mode="rgb_array", options=options)[0].render()
    for colour, way in (FIRST, -1), (SECOND, 1):
        drawn = (top_view(frame) == colour).all(axis=-1)
        assert way * (drawn.sum(axis=1).argmax() - user_at(frame, colour)[0]) > 50
        assert ndimage.label(ndimage.binary_erosion(drawn, np.ones((5, 5))))[1] == 4 + 1


def test_boxes_are_drawn_where_they_stand():
    room = {"render_mode": "rgb_array", "num_users": 2, "obstacles": [(20, 30, 60, 80, 5)]}
    frame = started(**room, options={"users": [[10, 10], [90, 90]]})[0].render()
    low = user_at(frame, FIRST)
    high = user_at(frame, SECOND)
    box = pixels(frame, BOX)
    corners = 10 + 80 * (np.array([box.min(axis=0), box.max(axis=0)]) - low) / (high - low)
    np.testing.assert_allclose(corners, [[80, 20], [30, 60]], atol=1)


@pytest.mark.parametrize(("waveguides", "lit"), [([9, 15, 21, 27], False), ([3, 15, 21, 27], True)])
def test_a_user_whom_no_antenna_sees_is_marked(waveguides, lit):
    options = {"users": [[14, 4]], "placement": Placement(waveguides, np.tile([12, 13, 14, 15], (4, 1)))}
    frame = started(scenario="warehouse", num_users=1, render_mode="rgb_array", options=options)[0].render()
    assert ndimage.binary_erosion((top_view(frame) == 0).all(axis=-1), np.ones((3, 3))).any() != lit


@pytest.mark.parametrize("size_x", [48, 120])
def test_the_legend_fits_the_frame(size_x):
    frame = started(scenario="warehouse", size_x=size_x, render_mode="rgb_array")[0].render()
    assert (frame[:200, [0, 1, 2, -3, -2, -1]] == 255).all()


def test_an_mp4_has_the_frames_of_the_gif_and_replaces_only_our_own(tmp_path):
    def film(name, steps):
        pass_gym.render({"chase": "chase"}, pass_gym.SCENARIOS["hall"], out=tmp_path / name, steps=steps)

    for name, steps in ("a.gif", 3), ("a.mp4", 1), ("a.mp4", 3):
        film(name, steps)
    with VideoFileClip(tmp_path / "a.mp4") as clip, Image.open(tmp_path / "a.gif") as gif:
        frames = list(clip.iter_frames())
        gif.seek(2)
        last = np.array(gif.convert("RGB"), float)
    gaps = [np.abs(frame[: len(last), : last.shape[1]] - last).mean() for frame in frames]
    assert (len(gaps), np.argmin(gaps)) == (3, 2)
    (tmp_path / "holiday.mp4").write_bytes(b"mine")
    with pytest.raises(ValueError, match="not marked as a film"):
        film("holiday.mp4", 1)


def test_an_mp4_without_moviepy_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "moviepy", None)
    with pytest.raises(ImportError, match='pip install "moviepy'):
        pass_gym.render({"chase": "chase"}, out=tmp_path / "a.mp4")
    with pytest.raises(ValueError, match=r"^A film's name must end in \.gif or \.mp4"):
        pass_gym.render({"chase": "chase"}, out=tmp_path / "a.avi")
