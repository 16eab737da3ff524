"""Score a policy of your own on the benchmark. Names of rooms as arguments give a quicker, partial score."""

import sys

import pass_gym
from pass_gym import baselines


class NearestUser(baselines.WaveguidePolicy):
    batched = True  # it keeps no state, so it may play several episodes at once

    def moves(self, scene, deterministic):  # if nobody walks, go halfway to the nearest user
        offsets = scene.users[:, None, :, 1] - scene.placement.waveguides[:, :, None]
        distances = abs(offsets)
        is_nearest = distances == distances.min(axis=2, keepdims=True)
        ways = (offsets * is_nearest).sum(axis=2)
        all_stand = (scene.rest_times > 1).all(axis=1, keepdims=True)
        return 0.5 * ways * (abs(ways) > 1) * all_stand


result = pass_gym.benchmark(lambda room: {"mine": NearestUser(room)}, rooms=sys.argv[1:] or None)
print(f"Score: {result.summary()['mine']['score']:.1f}")
