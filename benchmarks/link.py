"""What boxes, slots and precoders cost."""

import dataclasses

from benchmarks.timing import ENV_ID, Results, seconds_per_unit, single_steps, vector_steps
from pass_gym import SCENARIOS, Config

_PRECODERS = ("zf", "rzf", "mrt", "optimal")


def _per_step(*configs: Config) -> list[float]:
    """In a batch on one thread, where Python's share is small."""
    return seconds_per_unit(*(vector_steps(64, 100, config, num_threads=1) for config in configs))


def run() -> Results:
    names = "warehouse", "crowd"
    pendulum, *others = seconds_per_unit(
        single_steps("Pendulum-v1", 50), *(single_steps(ENV_ID, 50, scenario=name) for name in names)
    )
    for name, seconds in zip(names, others, strict=True):
        yield f"single env, {name}", f"{1 / seconds:,.0f} steps/s, {pendulum / seconds:.2f} × Pendulum-v1"

    times = _per_step(*(Config(precoder=name) for name in _PRECODERS))
    for name, seconds in zip(_PRECODERS, times, strict=True):
        yield f"precoder {name}, in a batch", f"{1e6 * seconds:.1f} µs a step, {seconds / times[0]:.2f} × zf"

    warehouse, crowd = (SCENARIOS[name] for name in names)
    shelves = [
        (x0 + 1.6 * i, y0, x0 + 1.6 * i + 1.5, y1, top)
        for x0, y0, _, y1, top in warehouse.obstacles
        for i in range(10)
    ]
    for name, base, changes in (
        ("10 × the boxes: warehouse, each rack in ten", warehouse, {"obstacles": shelves}),
        ("10 × the slots: crowd with 120 users", crowd, {"num_users": 120}),
    ):
        few, many = _per_step(base, dataclasses.replace(base, **changes))
        yield name, f"{1e6 * many:.1f} against {1e6 * few:.1f} µs a step, {many / few:.1f} × the time"
