"""The single environment: a batch of one world."""

from typing import Any

import gymnasium as gym
from gymnasium.utils import seeding

from pass_gym._base.arrays import Array
from pass_gym._base.checks import choice, integer
from pass_gym._base.files import Json
from pass_gym._drawing.viewer import Viewer
from pass_gym._envs.action import action_space, checked_actions
from pass_gym._envs.base import EnvBase, Info, Step
from pass_gym._envs.observation import observation_space
from pass_gym._envs.rows import Block
from pass_gym._envs.worlds import Worlds
from pass_gym._physics.placement import Placement
from pass_gym._physics.scatterers import Scatterers
from pass_gym._scenarios import resolve
from pass_gym._search.antennas import DEFAULT_EFFORT, checked_effort
from pass_gym._settings.config import Config

ENV_ID = "MovableWaveguidePASS-v0"
AUTO_ANTENNA_ID = "MovableWaveguidePASS-AutoAntenna-v0"
EPISODE_STEPS = 200


def checked_id(env_id: str) -> str:
    return choice("env_id", env_id, (ENV_ID, AUTO_ANTENNA_ID))


class PassEnv(EnvBase, gym.Env[Array, Array]):
    """A base station with N movable waveguides, L pinching antennas on each, serves K users who walk.

    One step is one transmission block of B seconds. The motors move first, which takes b seconds; the rest
    of the block carries data at the objective's rate, by default the zero-forcing max-min rate;
    then the users move on. With `continuous_walking` they walk meanwhile, and a random instant is scored.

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
    | K·N | with `clutter`: the dB that it took from each gain in the last block, from 0 to 40 |

    ## Reward

    (B − b)⁺ / B × rate in bit/s/Hz, less `energy_weight` × energy. `info` has `rate`, `throughput`
    (bit/Hz), `delay` (s), `travel` (m, summed over waveguides) and `energy` (J). After a reset all are 0.
    A negative objective loses the share b / B of its size too, so that delay is always a cost.

    With a `task`, its controls follow the action, its state follows the observation, its metrics join `info`,
    and the reward is its own. If it has controls and gives no rates, `info` lacks `rate` and `throughput`.

    ## Start and end

    Waveguides start in `initial_layout` and users in their mobility model's steady state, unless the reset
    options `placement` or `users` say otherwise. `gym.make` truncates at 200 steps; nothing terminates.

    ## Arguments

    The fields of `pass_gym.Config`, a whole one as `config` or a name from `SCENARIOS` as `scenario`,
    and `render_mode`. `configure` changes them later.
    """

    metadata: Json = {"render_modes": ["rgb_array", "human"], "render_fps": 10}  # noqa: RUF012

    def __init__(
        self, config: Config | None = None, render_mode: str | None = None, **settings: object
    ) -> None:
        self._worlds = self._make_worlds(resolve(config, settings))
        if render_mode is not None:
            choice("render_mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self._viewers = [Viewer(self.config)] if render_mode else []
        self.observation_space = observation_space(self.config)
        self.action_space = action_space(self.config, self._worlds.effort is None)
        self._action_shape = self.action_space.shape

    def _make_worlds(self, config: Config) -> Worlds:
        return Worlds(config, 1)

    def _start_over(self, config: Config, effort: int | None) -> None:
        """Become a new env of those settings, which opens no window. A comparison then puts all back."""
        self._worlds = Worlds(config, 1, effort=effort)
        self._coming = None
        self._viewers = [Viewer(config)] if self.render_mode == "rgb_array" else []
        if (space := action_space(config, effort is None)) != self.action_space:  # or it keeps its generator
            self.action_space = space
            self._action_shape = space.shape

    @property
    def users(self) -> Array:
        """A copy of the true positions for the coming block, (K, 2). The reward's are in `last_block`."""
        return self._worlds.users(0)

    @property
    def placement(self) -> Placement:
        """A copy of the present placement."""
        return self._worlds.placement(0)

    @property
    def scatterers(self) -> Scatterers | None:
        """A copy of the coming block's multipath, if any."""
        return self._worlds.scatterers(0)

    @property
    def clutter(self) -> Array:
        """This episode's boxes as rows (x0, y0, x1, y1, height), for pictures and checks alone."""
        return self._worlds.clutter(0)

    @property
    def last_block(self) -> Block | None:
        """The block that the last step played, worked out when it is read. None after a reset."""
        return self._worlds.last_block(0)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Array, Info]:
        worlds = self._coming or self._worlds
        start = worlds.checked_options(options)
        if seed is None:
            worlds.reset(worlds.all, [self.np_random], start)
        else:
            generator, seed = seeding.np_random(integer("seed", seed, 0))
            worlds.reset(worlds.all, [generator], start)
            self._np_random = generator
            self._np_random_seed = seed
        self._adopt(worlds)
        if self._listener is not None:
            self._listener.started(seed, options)
        if self._viewers:
            self._start_viewers(worlds.all)
            self._show_to_human()
        return worlds.state.observations[0].copy(), dict.fromkeys(worlds.info_keys, 0.0)

    def step(self, action: Array) -> Step:
        self._worlds.require_reset()
        return self._step(checked_actions(action, self._action_shape))

    def _step(self, actions: Array) -> Step:
        """Take a step after a reset, with a checked action as a batch of one."""
        worlds = self._worlds
        results = worlds.step(worlds.all, actions)
        if self._listener is not None:
            self._listener.played(results)
        reward, rate, throughput, delay, travel, energy, *metrics = results.ravel().tolist()
        info = {"rate": rate, "throughput": throughput, "delay": delay, "travel": travel, "energy": energy}
        python = worlds.python
        if python.task is not None:
            info.update(zip(python.reports.metrics, metrics, strict=True))
            if not python.knows_rates:
                del info["rate"], info["throughput"]
        if self._viewers:
            self._show_block(worlds.all, results)
            self._show_to_human()
        return worlds.state.observations[0].copy(), reward, False, False, info

    def render(self) -> Any:
        """Return a picture of the block just played, if the mode is `rgb_array`."""
        if not self._viewers:
            gym.logger.warn(
                "There is nothing to render: pass render_mode='rgb_array' or 'human' to gym.make."
            )
            return None
        self._worlds.require_reset()
        return self._viewers[0].frame() if self.render_mode == "rgb_array" else self._show_to_human()

    def set_wrapper_attr(self, name: str, value: object, *, force: bool = True) -> bool:
        if not force and name not in vars(self):  # an outer wrapper would take it, in silence
            self._refuse_if_setting(name)
        return super().set_wrapper_attr(name, value, force=force)

    def _show_to_human(self) -> None:
        if self.render_mode == "human":
            self._viewers[0].show(1 / self.metadata["render_fps"])

    def close(self) -> None:
        for viewer in self._viewers:
            viewer.close()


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
        **settings: object,
    ) -> None:
        self.search_effort = search_effort
        super().__init__(config, render_mode, **settings)

    def _make_worlds(self, config: Config) -> Worlds:
        return Worlds(config, 1, effort=checked_effort(self.search_effort))
