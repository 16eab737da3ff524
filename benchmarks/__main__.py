"""Run with `make bench` on an idle machine. Both sides of each ratio are measured in this run."""

import platform
import sys

from benchmarks import batches, growth, link, startup, tasks, throughput, traces

GROUPS = {
    "steps": throughput.steps,
    "tasks": tasks.run,
    "searches": throughput.searches,
    "decisions": throughput.decisions,
    "extras": throughput.extras,
    "comparing": throughput.comparing,
    "traces": traces.run,
    "link": link.run,
    "batches": batches.run,
    "startup": startup.run,
    "growth": growth.run,
}

names = sys.argv[1:] or list(GROUPS)
if not set(names) <= set(GROUPS):
    sys.exit(f"Choose from: {', '.join(GROUPS)}")
print(f"Python {platform.python_version()} on {platform.machine()}")
for name in names:
    for work, result in GROUPS[name]():
        print(f"{work:<52} {result}", flush=True)
