"""The single environment: a batch of one world."""

from typing import Any

import gymnasium as gym
from gymnasium.utils import seeding

from pass_gym._action import action_size, action_space, checked_actions
from pass_gym._auto_antenna import DEFAULT_EFFORT, SearchingWorlds
from pass_gym._checks import choice, integer
from pass_gym._config import Config, resolve
from pass_gym._core.compile import Array
from pass_gym._observation import observation_space
from pass_gym._placement import Placement
from pass_gym._scene import Scatterers, unpack_scatterers
from pass_gym._viewer import Viewer
from pass_gym._worlds import Worlds

ENV_ID = "MovableWaveguidePASS-v0"
AUTO_ANTENNA_ID = "MovableWaveguidePASS-AutoAntenna-v0"
EPISODE_STEPS = 200


class PassEnv(gym.Env[Array, Array]):
    """A base station with N movable waveguides, L pinching antennas on each, serves K users who walk.

    One step is one transmission block of B seconds. The motors move first, which takes b seconds; the rest
    of the block carries data at the zero-forcing max-min rate; then the users move on.

    ## Action: Box(-1, 1, (1 + N + N·L,)), clipped

    | entries | meaning |
    |---|---|
    | 0 | τ = max(a, 0), the share of the block that the motors may use |
    | 1 … N | waveguide n moves by a·τ·B·V |
    | the rest | antenna targets, waveguide by waveguide: x = (a + 1) / 2 · size_x, sorted |

    An infeasible request goes to the nearest feasible placement.

    ## Observation: Box(-1, 1); `pass_gym.read_observation` gives it in SI units

    | entries | meaning |
    |---|---|
    | 2K, 2K, K | users' positions, velocities, and time since they last walked |
    | N, N·L | waveguides' y, antennas' x |
    | 5·K·S | with multipath: each scatterer's offset from its user and its path gain |

    ## Reward

    (B − b)⁺ / B × rate in bit/s/Hz, less `energy_weight` × energy. `info` has `rate`, `throughput`
    (bit/Hz), `delay` (s), `travel` (m, summed over waveguides) and `energy` (J).

    ## Start and end

    Waveguides start in `initial_layout` and users in their mobility model's steady state, unless the reset
    options `placement` or `users` say otherwise. `gym.make` truncates at 200 steps; nothing terminates.

    ## Arguments

    The fields of `pass_gym.Config`, or a whole one as `config`, and `render_mode`.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(self, config: Config | None = None, render_mode: str | None = None, **settings: Any) -> None:
        self._worlds = self._make_worlds(resolve(config, settings))
        if render_mode is not None:
            choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._viewer = None if render_mode is None else Viewer(self.config)
        self.observation_space = observation_space(self.config)
        self.action_space = action_space(self.config, self._worlds.acts_on_antennas)
        self._action_shape = (action_size(self.config, self._worlds.acts_on_antennas),)

    def _make_worlds(self, config: Config) -> Worlds:
        return Worlds(config, 1)

    @property
    def config(self) -> Config:
        return self._worlds.config

    @property
    def users(self) -> Array:
        """A copy of the true positions for the coming block, (K, 2)."""
        self._worlds.require_reset()
        return self._worlds.users(0)

    @property
    def placement(self) -> Placement:
        """A copy of the present placement."""
        return self._worlds.placement(0)

    @property
    def scatterers(self) -> Scatterers | None:
        """A copy of the coming block's multipath, if any."""
        self._worlds.require_reset()
        return unpack_scatterers(self._worlds.state.scatterers[0])

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        worlds = self._worlds
        start, observations = worlds.checked_options(options), worlds.empty_observations()
        if seed is None:
            worlds.reset(worlds.all, [self.np_random], start, observations)
        else:
            generator, seed = seeding.np_random(integer("seed", seed, 0))
            worlds.reset(worlds.all, [generator], start, observations)
            self._np_random, self._np_random_seed = generator, seed
        if self._viewer is not None:
            self._viewer.start(self.users, self.placement)
            self._show_to_human()
        return observations[0], {}

    def step(self, action: Array) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        worlds = self._worlds
        worlds.require_reset()
        observations, results = worlds.step(worlds.all, checked_actions(action, self._action_shape))
        reward, rate, throughput, delay, travel, energy = results.ravel().tolist()
        info = {"rate": rate, "throughput": throughput, "delay": delay, "travel": travel, "energy": energy}
        if self._viewer is not None:
            self._viewer.record(self.users, self.placement, reward, rate, delay)
            self._show_to_human()
        return observations[0], reward, False, False, info

    def render(self) -> Any:
        """With `rgb_array`, a picture of the block just played."""
        if self._viewer is None:
            gym.logger.warn(
                "There is nothing to render: pass render_mode='rgb_array' or 'human' to gym.make."
            )
            return None
        self._worlds.require_reset()
        return self._viewer.frame() if self.render_mode == "rgb_array" else self._show_to_human()

    def _show_to_human(self) -> None:
        if self._viewer is not None and self.render_mode == "human":
            self._viewer.show(1 / self.metadata["render_fps"])

    def close(self) -> None:
        if self._viewer is not None:
            self._viewer.close()


class AutoAntennaEnv(PassEnv):
    """`PassEnv` with the antennas placed by search inside the step. The action is its first 1 + N entries.

    The search sees the last observation and where the waveguides arrive, no more. `search_effort`, from 1
    to 64, trades time for rate. Motorised antennas move only as far as the move budget allows.
    """

    def __init__(
        self,
        config: Config | None = None,
        render_mode: str | None = None,
        *,
        search_effort: int = DEFAULT_EFFORT,
        **settings: Any,
    ) -> None:
        self.search_effort = search_effort
        super().__init__(config, render_mode, **settings)

    def _make_worlds(self, config: Config) -> Worlds:
        return SearchingWorlds(config, 1, effort=self.search_effort)
