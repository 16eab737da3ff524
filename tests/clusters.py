"""Dask's own programs, on this machine."""

import contextlib
import json
import subprocess
import sys
import time


@contextlib.contextmanager
def dask(role, *arguments, has_pass_gym):
    hide = "" if has_pass_gym else "import sys; sys.modules['pass_gym'] = None; "
    code = f"{hide}from distributed.cli.dask_{role} import main; main()"
    options = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    with subprocess.Popen([sys.executable, "-c", code, *options, *map(str, arguments)]) as process:
        try:
            yield process
        finally:
            process.kill()


def address_of(scheduler, file):
    while not (file.exists() and file.read_text().endswith("}")):
        assert scheduler.poll() is None
        time.sleep(0.05)
    return json.loads(file.read_text())["address"]
