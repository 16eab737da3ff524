"""Where `mpc` sends waveguides and antennas."""

import dataclasses
import functools
from typing import Any, NamedTuple

import numpy as np

from pass_gym._base.arrays import Array, X, Y
from pass_gym._envs.action import action_size, antenna_entries, apply_action, move_entries, tuning_seconds
from pass_gym._envs.aiming import dealt_ranks
from pass_gym._envs.antenna_search import AntennaSearch
from pass_gym._envs.observation import decode
from pass_gym._envs.walking import ahead, walked
from pass_gym._physics.focusing import focus
from pass_gym._search.layouts import best_within_each
from pass_gym._settings.config import Config, calls_python, walks_on, without_task
from pass_gym._settings.entries import entries_of
from pass_gym._settings.spans import usual_span
from pass_gym.baselines._policies.planning import lasting_seconds, layout_estimates, lookahead_moves
from pass_gym.baselines._searches.rollouts import Rollouts, Score, best_of, chosen, tuned
from pass_gym.baselines._searches.typical import Habits

# Candidates in which each waveguide heads for a spot, where its antennas gather.
#
# A candidate is an array (N, 5), whose columns are below. All of its rows have the same budget.

_TARGET_X, _TARGET_Y, _CENTRE, _GOAL, _BUDGET = range(5)
"""The point at which the antennas are in phase, their x, the waveguide's y, and the share of the block."""
_BUDGETS = np.array([0, 0.03, 0.08, 0.16, 0.3, 0.55, 1])
_MOST_CHANGES, _MOST_ALONE = 48, 16
_ROUNDS = 6
_OFFSPRING = 112
_PARENTS = 4


def actions_at(rollouts: Rollouts, spots: Array) -> Array:
    config = rollouts.config
    here = rollouts.scene.placement
    seconds = spots[..., :1, _BUDGET] * config.block_duration
    reach = seconds * config.waveguide_speed
    least_seconds = np.maximum(seconds, tuning_seconds(config)) if config.antenna_speed else 0.0
    moves = np.clip(spots[..., _GOAL] - here.waveguides, -reach, reach)
    entries = move_entries(config, moves, least_seconds)
    actions = np.concatenate([entries, np.zeros((*spots.shape[:2], here.antennas[0].size))], axis=2)
    arrival, _ = apply_action(config, here, actions)
    antennas = focus(config, arrival.waveguides, spots[..., _CENTRE], spots[..., :_CENTRE])
    actions[..., entries.shape[2] :] = antenna_entries(config, antennas)
    return actions


def _above(points: Array, budgets: Array | float) -> Array:
    """The spots right above points on the floor, (..., N, 2), with a budget for each candidate."""
    spots = np.empty((*points.shape[:-1], 5))
    spots[..., :_CENTRE] = points
    spots[..., _CENTRE:_BUDGET] = points
    spots[..., _BUDGET] = np.expand_dims(budgets, -1)
    return spots


def _first_owners(rollouts: Rollouts, rng: np.random.Generator) -> Array:
    """Each waveguide's user: the nearest, those in the order of y, and then the same one for all."""
    count = rollouts.config.num_waveguides
    users = rollouts.config.num_users
    y = rollouts.seen.users[..., Y]
    nearest = np.abs(y[:, None] - rollouts.seen.placement.waveguides[..., None]).argmin(axis=2)
    in_order = y.argsort(axis=1)[:, dealt_ranks(rollouts.config)]
    lone_users = rng.permutation(users)[: max(_MOST_ALONE, 256 // count)]
    alone = np.broadcast_to(lone_users[:, None], (len(y), len(lone_users), count))
    return np.concatenate([nearest[:, None], in_order[:, None], alone], axis=1)


def best_at_users(rollouts: Rollouts, score: Score, rng: np.random.Generator) -> Array:
    """One candidate. After the first round, each that is tried changes one user in the best so far."""
    count = rollouts.config.num_waveguides
    users = rollouts.config.num_users
    worlds = np.arange(len(rollouts.seen.users))[:, None, None]
    targets = ahead(rollouts.config, rollouts.seen).users
    owners = _first_owners(rollouts, rng)
    budgets = np.tile(np.arange(len(_BUDGETS)), (len(worlds), 1))
    turns = 3 if users > 1 else 1
    for turn in range(turns):
        tried_owners = owners.repeat(budgets.shape[1], axis=1)
        tried_budgets = np.tile(budgets, owners.shape[1])
        spots = _above(targets[worlds, tried_owners], _BUDGETS[tried_budgets])
        best = score(spots).argmax(axis=1, keepdims=True)

        changes = rng.permutation(count * users)[:_MOST_CHANGES]
        owners = chosen(tried_owners, best).repeat(1 + len(changes), axis=1)
        owners[:, 1 + np.arange(len(changes)), changes // users] = changes % users
        offsets = np.array([0, 1 if turn == 0 else -1])
        budgets = np.clip(chosen(tried_budgets, best) + offsets, 0, len(_BUDGETS) - 1)
    return chosen(spots, best)


def _present(rollouts: Rollouts) -> Array:
    """The spots at which the antennas are. So what was found in earlier blocks is not lost."""
    here = rollouts.scene.placement
    middle = here.antennas[..., rollouts.config.antennas_per_waveguide // 2]
    return _above(np.stack([middle, here.waveguides], axis=-1), 0.0)


def _changed_waveguides(count: int, rng: np.random.Generator) -> Array:
    """For each of the offspring: one waveguide, or the lower or the upper ones, which may be all."""
    one = rng.integers(count, size=(_OFFSPRING, 1))
    way = rng.choice([0, 0, 0, -1, 1], (_OFFSPRING, 1))
    offsets = np.arange(count) - one
    return (offsets == 0) | (offsets * way > 0)


def _offspring(rollouts: Rollouts, parents: Array, far_share: float, rng: np.random.Generator) -> Array:
    """Each is a parent in which some waveguides have another spot. Of these, about `far_share` are new."""
    config = rollouts.config
    size = np.array([config.size_x, config.size_y])
    children = parents[:, rng.integers(parents.shape[1], size=_OFFSPRING)]
    budgets = children[..., _BUDGET]

    # A step, of all the spot or with the antennas still in phase at the same point.
    widths = config.height * np.exp(rng.uniform(np.log(0.05), np.log(3), (_OFFSPRING, 1, 1)))
    steps = widths * rng.normal(size=(_OFFSPRING, 1, 2))
    near = children.copy()
    near[..., _CENTRE:_BUDGET] += steps * (rng.random((_OFFSPRING, 1, 1)) < 0.85)
    near[..., :_CENTRE] += steps * (rng.random((_OFFSPRING, 1, 1)) < 0.6)

    # A place anywhere along the waveguide, which stays or heads anywhere.
    points = np.broadcast_to(size * rng.random((_OFFSPRING, 1, 2)), children[..., :2].shape).copy()
    stays = rng.random((_OFFSPRING, 1)) < 0.4
    points[..., Y] = np.where(stays, rollouts.scene.placement.waveguides, points[..., Y])
    far = _above(points, 0.0)

    # The spot of the same waveguide in another parent, or that of another waveguide.
    crossed = parents[:, rng.integers(parents.shape[1], size=_OFFSPRING)]
    copied = children[:, np.arange(_OFFSPRING), rng.integers(config.num_waveguides, size=_OFFSPRING), None]

    shares = far_share, 0.6 * (1 - far_share), 0.2 * (1 - far_share), 0.2 * (1 - far_share)
    kinds = rng.choice(4, (_OFFSPRING, 1, 1), p=shares)
    changed = _changed_waveguides(config.num_waveguides, rng)[..., None]
    for kind, spots in enumerate([far, near, crossed, copied]):
        children = np.where(changed & (kinds == kind), spots, children)
    children[..., _CENTRE] = np.clip(children[..., _CENTRE], 0, size[X])

    new_budgets = rng.choice(_BUDGETS, (_OFFSPRING, 1))
    children[..., _BUDGET] = np.where(rng.random((_OFFSPRING, 1)) < 0.35, new_budgets, budgets)
    return children


def best_anywhere(rollouts: Rollouts, score: Score, start: Array, rng: np.random.Generator) -> Array:
    """One candidate, by an evolution from `start` and the present spots. The best few are the parents."""
    parents = np.concatenate([start, _present(rollouts)], axis=1)
    for far_share in np.linspace(0.7, 0.1, _ROUNDS):
        spots = np.concatenate([parents, _offspring(rollouts, parents, far_share, rng)], axis=1)
        parents = best_of(spots, score(spots), _PARENTS)
    return parents[:, :1]


# Decides where waveguides and antennas go.
#
# A candidate is scored by what `simulate` pays in this block and in the next few, in which everything stands
# still and the task's rule acts. Some candidates are the blind planner's layouts, with our antenna search. In
# the others each waveguide heads for a user, or for any other spot. The antennas of the best are then tuned.

_REACHES = np.array([0.01, 0.03, 0.07, 0.15, 0.35])  # of the blind layouts, in blocks of travel
_VARIANTS = 3  # of each finalist


class Tuning(NamedTuple):
    """One set for all tasks, chosen on tuning episodes in drawn rooms and in `hall`."""

    blocks: int = 3
    """How many it looks at after this one."""
    caution: float = 1.2
    """The weight of a lead over the planner's move that the paper's problem shows too."""
    foresight: float = 6.0
    """The weight of what the planner's layout gains on another while the users walk on for a block."""
    draws: int = 4
    """Over which the last few candidates are averaged, if the reward may be uncertain."""
    blind: bool = True
    """Whether the blind planner's candidates take part. Leaving them out shows what they are worth."""


@functools.lru_cache(maxsize=8)
def _as_the_planner_sees(config: Config) -> Config:
    link: dict[str, Any] = {"objective": config.objective if isinstance(config.objective, str) else "max-min"}
    if config.rate_model is not None:
        link |= {"rate_model": None, "precoder": "rzf"}
    return dataclasses.replace(without_task(config), path_model=None, **link)


def span_of(search: AntennaSearch) -> float:
    return usual_span(search.config) if search.span is None else search.span


def _has_state(config: Config) -> bool:
    return entries_of(config).state.size > 0


class Decision:
    """Makes one decision for W observations."""

    def __init__(
        self,
        search: AntennaSearch,
        habits: Habits | None,
        observations: Array,
        t: Tuning,
        rng: np.random.Generator,
    ) -> None:
        config = search.config
        self._config = config
        self._search = search
        self._habits = habits
        self._observations = observations
        self._t = t
        self._rng = rng
        self._seen = decode(config, observations)
        self._rollouts = Rollouts(config, self._seen)
        self._lasting = lasting_seconds(config, self._seen)[:, None] / config.block_duration
        self._has_own_reward = config.task is not None or calls_python(config)
        """If it has none, the reward wants nothing but what our searches look for."""

    def _seeds(self, count: int) -> list[int]:
        seeds = self._rng.integers(2**62, size=count).tolist()
        is_uncertain = self._has_own_reward or self._config.location_error > 0 or walks_on(self._config)
        return seeds if is_uncertain else seeds[:1]

    def _plans(self, actions: Array, later: Array | None = None) -> Array:
        """A plan is an action, followed by that of the later blocks. By default it keeps the antennas."""
        resting = self._rollouts.resting(actions if later is None else later)
        return np.concatenate([actions, resting], axis=2)

    def _totals(self, rollouts: Rollouts, plans: Array, seed: int, blocks: int) -> Array:
        """Return the rewards over the horizon and in its last block, (W, C, 2).

        Without state, all later blocks are alike.
        """
        has_state = _has_state(rollouts.config)
        actions, resting = np.split(plans, 2, axis=2)
        now, *later = rollouts.play(actions, seed, [resting] * (blocks if has_state else 1)).rewards
        weight = self._t.blocks / blocks if has_state else np.minimum(self._lasting, self._t.blocks)
        return np.stack([now + weight * sum(later), later[-1]], axis=2)

    def _scores(self, rollouts: Rollouts, plans: Array, seeds: list[int]) -> tuple[Array, Array]:
        """The two `_totals`, as means over the seeds."""
        totals = []
        for seed in seeds:
            score = functools.partial(self._totals, rollouts, seed=seed, blocks=self._t.blocks)
            totals.append(rollouts.in_parts(score, plans))
        means = np.mean(totals, axis=0)
        return means[..., 0], means[..., 1]

    def _blind(self) -> Array:
        """The planner's move first, and then resting, half of that move, and layouts within some reaches."""
        config = self._config
        seen = self._seen
        here = self._seen.placement.waveguides
        planned = lookahead_moves(config, seen, self._habits)
        reaches = _REACHES * config.block_duration * config.waveguide_speed
        goals = best_within_each(config, seen.users, here, reaches)
        moves = [planned[:, None] * [[1], [0], [0.5]], goals - here[:, None]]
        entries = move_entries(config, np.concatenate(moves, axis=1), tuning_seconds(config))
        observations = self._observations.repeat(entries.shape[1], axis=0)
        actions = self._search.complete(observations, entries.reshape(len(observations), -1))
        return actions.reshape(*entries.shape[:2], -1)

    def _at_spots(self, seed: int) -> Array:
        """The best action in which each waveguide heads for a user, and then the best for any spots."""
        rollouts = self._rollouts

        def of_part(spots: Array) -> Array:
            plans = self._plans(actions_at(rollouts, spots))
            return self._totals(rollouts, plans, seed, blocks=1)[..., 0]

        score = functools.partial(rollouts.in_parts, of_part)
        spots = best_at_users(rollouts, score, self._rng)
        if self._has_own_reward:
            spots = np.concatenate([spots, best_anywhere(rollouts, score, spots, self._rng)], axis=1)
        return actions_at(rollouts, spots)

    def _as_they_stand(self) -> Array:
        """The action that changes nothing. Where little moves, tuning it adds up over the blocks."""
        here = self._rollouts.scene.placement
        entries = move_entries(self._config, np.zeros_like(here.waveguides), tuning_seconds(self._config))
        return np.concatenate([entries, antenna_entries(self._config, here.antennas)], axis=2)

    def _carries_over(self, actions: Array, seed: int) -> Array:
        """Tell for each world, (W, 1), whether the state after this block depends on the action."""
        depends = np.zeros(len(actions), bool)
        for values in self._rollouts.play(actions, seed).scene.state.values():
            depends |= (values != values[:, :1]).reshape(len(values), -1).any(axis=1)
        return depends[:, None]

    def _variants(self, actions: Array) -> Array:
        """Return, for each action, its plan and two with tuned antennas, in this block alone, and in all.

        The tuning looks at the next block only for the state that is carried into it.
        """
        (seed,) = self._seeds(1)
        carries_over = self._carries_over(actions, seed)

        def of_part(plans: Array) -> Array:
            tried, resting = np.split(plans, 2, axis=2)
            now, *later = self._rollouts.play(tried, seed, [resting] if carries_over.any() else []).rewards
            return now + carries_over * sum(later)

        score = functools.partial(self._rollouts.in_parts, of_part)
        untuned = self._plans(actions)
        tuned_now = tuned(self._rollouts, score, untuned, self._has_own_reward, self._rng)
        tuned_always = self._plans(tuned_now[..., : actions.shape[2]])
        variants = np.stack([untuned, tuned_now, tuned_always], axis=2)
        return variants.reshape(len(actions), -1, untuned.shape[2])

    def _handicaps(self, blind: Array, blind_scores: Array, finalists: Array, seeds: list[int]) -> Array:
        """What standing still makes each finalist seem to gain on the planner's move.

        The planner has declined any lead that the paper's problem shows too, since it knows that users walk
        on. The scores of the `blind` candidates tell how the task's reward goes with that problem's.
        """
        papers = Rollouts(_as_the_planner_sees(self._config), self._seen)
        both, _ = self._scores(papers, np.concatenate([blind, finalists], axis=1), seeds)
        theirs, leads = np.split(both, [blind.shape[1]], axis=1)
        theirs = theirs - theirs.mean(axis=1, keepdims=True)
        slopes = (theirs * blind_scores).sum(axis=1) / ((theirs**2).sum(axis=1) + 1e-6)
        lead = np.maximum(leads[:, _VARIANTS:] - leads[:, :_VARIANTS].max(axis=1, keepdims=True), 0)
        gains = self._walking_gains(finalists[..., : action_size(self._config)])
        lag = np.maximum(gains[:, :1] - gains[:, _VARIANTS:], 0)
        return np.maximum(slopes, 0)[:, None] * (self._t.caution * lead + self._t.foresight * lag)

    def _walking_gains(self, actions: Array) -> Array:
        """How the phase-free estimate of each one's layout changes while the users walk on for a block."""
        config, seen = self._config, self._seen
        there, _ = apply_action(config, self._rollouts.scene.placement, actions)
        later = walked(config, seen.users, seen.velocities, config.block_duration)
        now = layout_estimates(config, seen.users, there.waveguides)
        return layout_estimates(config, later, there.waveguides) - now

    def _are_too_wide(self, plans: Array) -> Array:
        """Whether a row is longer than the span. The first plan's rows are the search's, and always count."""
        config = self._config
        there, _ = apply_action(config, self._rollouts.scene.placement, plans[..., : action_size(config)])
        too_wide = np.ptp(there.antennas, axis=3).max(axis=2) > span_of(self._search) * (1 + 1e-6)
        too_wide[:, 0] = False
        return too_wide

    def best_actions(self) -> Array:
        """Return the best actions, (W, size), without controls."""
        t = self._t
        seeds = self._seeds(1)
        size = action_size(self._config)
        finalists = self._at_spots(seeds[0])
        if self._has_own_reward:
            finalists = np.concatenate([finalists, self._as_they_stand()], axis=1)
        if t.blind:
            blind = self._plans(self._blind())
            blind_scores, _ = self._scores(self._rollouts, blind, seeds)
            other = best_of(blind[:, 1:], blind_scores[:, 1:])
            finalists = np.concatenate([blind[:, :1, :size], other[..., :size], finalists], axis=1)
        plans = self._variants(finalists)
        scores, last = self._scores(self._rollouts, plans, self._seeds(t.draws))
        if t.blind:
            # The first are the planner's move, whose gain in the last block counts while it lasts.
            planned, others = np.split(last, [_VARIANTS], axis=1)
            beyond = np.maximum(planned.max(axis=1, keepdims=True) - others, 0)
            scores[:, _VARIANTS:] -= np.maximum(self._lasting - t.blocks, 0) * beyond
            scores[:, _VARIANTS:] -= self._handicaps(blind, blind_scores, plans, seeds)
        return best_of(plans, np.where(self._are_too_wide(plans), -np.inf, scores))[:, 0, :size]
