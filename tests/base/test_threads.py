import gymnasium as gym
import pytest
from support import ENV_ID, python, rest

from pass_gym._base.threads import in_chunks


@pytest.mark.slow
@pytest.mark.parametrize("steps_before", [0, 1])
def test_a_thread_can_step_a_batch_after_the_main_thread_has_ended(steps_before):
    done = python(
        f"""
        import threading, gymnasium, numpy
        envs = gymnasium.make_vec("pass_gym:{ENV_ID}", 512, num_threads=2)
        envs.reset(seed=0)
        step = lambda: envs.step(numpy.zeros(envs.action_space.shape))[1].sum()
        [step() for _ in range({steps_before})]
        threading.Thread(target=lambda: (threading.main_thread().join(), print(step()))).start()
        """
    )
    envs = gym.make_vec(ENV_ID, 512)
    envs.reset(seed=0)
    rewards = [envs.step(rest(envs))[1].sum() for _ in range(steps_before + 1)]
    assert (done.stderr, float(done.stdout)) == ("", rewards[-1])


def test_every_item_is_done_once_and_an_error_reaches_the_caller():
    done = []

    def work(chunk, part):
        done.extend(range(10)[part])
        if chunk == 2:
            raise KeyError(chunk)

    with pytest.raises(KeyError):
        in_chunks(work, 10, 4)
    assert sorted(done) == list(range(10))
