"""Loading a tenth of a million and a million samples in each format, in a process of its own."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.timing import Results
from tests import trace_files

_LOAD = """
import ast, sys, time, pass_gym
peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
before, began = peak(), time.perf_counter()
pass_gym.load_trace(sys.argv[1], **ast.literal_eval(sys.argv[2]))
print(time.perf_counter() - began, (peak() - before) / 1000)
"""


def run() -> Results:
    crowds = [trace_files.crowd(people, 1000) for people in (100, 1000)]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "trace")
        for writer, options in trace_files.WRITERS.items():
            if writer is trace_files.table:  # so large a scene must name its unit
                options = {"unit": "m"}
            measured = []
            for samples in crowds:
                path.write_text(writer(samples))
                printed = subprocess.check_output([sys.executable, "-c", _LOAD, path, repr(options)])
                measured.append([float(word) for word in printed.split()])
            (short, little), (seconds, memory) = measured
            growth = f"{seconds / short:.1f} × and {memory / little:.1f} × those of a tenth"
            yield f"a million samples, {writer.__name__}", f"{seconds:.1f} s and {memory:.0f} MB; {growth}"
