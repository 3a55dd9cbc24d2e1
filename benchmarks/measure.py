"""Clocks, fresh processes and tables."""

import json
import os
import subprocess
import sys
import tempfile
import time

from qtm.model.limits import format_bytes, format_seconds

seconds, size = format_seconds, format_bytes

_IN_A_PROCESS = """
import json, resource, sys, time
import numpy as np
import qtm
start = time.perf_counter()
result = {expression}
elapsed = time.perf_counter() - start
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
if sys.platform == "linux":  # There a new process inherits its parent's figure.
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
print(json.dumps([elapsed, peak, repr(result), getattr(result, "details", None)]))
"""


def timed(function, budget=1.0, warm=True):
    """The best time of as many runs as fit the budget, and the result."""
    if warm:
        function()
    times = []
    while sum(times) < budget and len(times) < 200:
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def in_a_process(expression):
    """Seconds with imports, peak bytes, the result as text, and its details."""
    code = _IN_A_PROCESS.format(expression=expression)
    return json.loads(subprocess.run([sys.executable, "-c", code], capture_output=True, check=True).stdout)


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
