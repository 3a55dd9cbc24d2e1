"""Clocks, fresh processes and tables."""

import os
import subprocess
import sys
import tempfile
import time

from qtm.model.limits import format_bytes, format_seconds

seconds, size = format_seconds, format_bytes


def timed(function, budget=1.0, warm=True, before=lambda: None):
    """The best time of as many runs as fit the budget, at least one, and the result. `before` is not timed."""
    if warm:
        function()
    times = []
    while not times or (sum(times) < budget and len(times) < 2000):
        before()
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def command(line, cold=False):
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | ({"NUMBA_CACHE_DIR": folder} if cold else {})
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "qtm", *line.split()], capture_output=True, check=True, env=environment, cwd=folder
        )
        return time.perf_counter() - start


def table(header, rows):
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in [header, ["---"] * len(header), *rows])


def ratio(peer, own):
    return f"{peer / own:.0f}×" if peer > 10 * own else f"{peer / own:.2g}×"
