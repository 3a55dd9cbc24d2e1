"""Installs qtm as a user would, outside the checkout, and runs every command there.

    scripts/run installed [--cold] [PYTHON ...]

Each Python gets a fresh environment with the newest dependencies, and in it first a wheel and then the git URL of this
checkout; both are of the last commit. --cold also times each command with an empty cache of kernels, on the first
Python. Times are those of the CPU. The exit status is 1 if a command fails or is too slow.
"""

import argparse
import os
import resource
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
HELP_SECONDS, COLD_SECONDS = 0.3, 30
PAIR = "--length 12 --delta 0.5 --initial 3,5 --final 4,8 --time 1"
QUENCH = "--length 8 --boundary open --units spin --delta 1 --state neel"
COMMANDS = [
    f"observe {QUENCH} --time 0:2:5 --what Sz,entropy --output quench.csv --plot quench.png",
    f"verify quench.csv {QUENCH} --plot check.pdf",
    "verify magnon.h5 --length 2 --boundary open --delta 0 --state du",
    f"trotter {QUENCH} --time 0:2:3 --what Sz --tolerance 1e-3 --plot steps.svg",
    f"profile {QUENCH} --time 0:2:5 --plot profile.png",
    f"propagator {PAIR} --digits 30 --format json",
    "loschmidt --length 100 --delta 1 --state neel --time 0:0.3:4 --plot echo.png",
    f"converge {PAIR} --plot convergence.png",
    "crosscheck --length 8 --delta 0.5 --initial 3,5 --final 4,7 --time 0.5 --plot methods.png",
    "thermal --length inf --delta 1 --temperature 1:2:3 --plot thermal.png",
    "ground --length 12 --delta 1 --method exact",
    "spectrum --length 10 --delta 1 --magnons 5 --count 4 --plot levels.png",
    "structure --length 8 --delta 1 --temperature 0 --q 0:pi:5 --omega 0:8:9 --width 1 --plot spinons.png",
    "correlation --length inf --delta 1 --a Z0 --b Z0 --time 0,0.5 --plot correlation.png",
    "bethe --length 6 --delta 0.5 --magnons 2 --plot roots.png",
    "sweep study.toml --output runs --jobs 2",
]
# The methods whose kernels those commands do not meet alone.
METHODS = [
    *(f"propagator {PAIR} --method {method}" for method in ("fbasis", "contour", "exact", "bethe")),
    "propagator --length 100 --delta 0.5 --initial 3,5 --final 4,8 --time 6 --method fbasis",
    "loschmidt --length 100 --delta 1 --state neel --time 0.3 --method transfer",
    "loschmidt --length 100 --delta 1 --state neel --time 0.3 --method mps",
    "observe --length 100 --delta 0 --state neel --time 1 --what Sz,entropy --method free",
    "observe --length inf --delta 1 --state neel --time 0.3 --what staggered --method exact",
    "observe --length 40 --boundary open --delta 1 --state neel --time 0.5 --what Sz,entropy,echo --method mps",
    "observe --length 40 --fsim 0.5,0.3 --state neel --time 3 --what Z20,echo --method exact",
    "observe --length inf --delta 1 --step 0.2 --state neel --time 1 --what Z0 --atol 1e-3 --method folded",
    "ground --length 30 --boundary open --delta 1 --method mps",
    "thermal --length inf --delta 1 --temperature 4 --method transfer",
    "thermal --length 20 --boundary open --delta 1 --temperature 4 --method mps",
]
STUDY = 'task = "observe"\nlength = [6, 8]\ndelta = 1\nstate = "neel"\ntime = 1\nwhat = "Sz"\n'
# A magnon on two sites has <Z0> = −cos 4t.
WRITE_HDF5 = """
import h5py, numpy as np
with h5py.File("magnon.h5", "w") as file:
    file["t"], file["Z0"] = (t := np.linspace(0, 1, 5)), -np.cos(4 * t)
"""


def run(*words, folder, cache=None):
    """Gives the seconds. Nothing of the checkout is on the path."""
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    env |= {"NUMBA_CACHE_DIR": str(cache)} if cache else {}
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(words, cwd=folder, env=env, capture_output=True, text=True, timeout=900)
    if done.returncode:
        sys.exit(f"FAILED with status {done.returncode}: {shlex.join(map(str, words))}\n{done.stdout}{done.stderr}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def workplace(folder, python):
    folder.mkdir()
    (folder / "study.toml").write_text(STUDY)
    run(python, "-c", WRITE_HDF5, folder=folder)
    return folder


def run_command(qtm, line, folder, cache):
    words = line.split()
    seconds = run(qtm, *words, folder=folder, cache=cache)
    if "--plot" in words and not (folder / words[words.index("--plot") + 1]).stat().st_size:
        sys.exit(f"FAILED, with an empty plot: qtm {line}")
    return seconds


def check(python, top, wheel, is_cold):
    """Yields whatever was too slow."""
    run(python, "-m", "venv", top / "venv", folder=top)
    own, qtm = top / "venv/bin/python", top / "venv/bin/qtm"
    for name, source in (("wheel", wheel), ("git", f"git+{ROOT.as_uri()}")):
        run(own, "-m", "pip", "uninstall", "--yes", "qtm-xxz", folder=top)
        run(own, "-m", "pip", "install", source, folder=top)
        folder = workplace(top / name, own)
        seconds = sum(run_command(qtm, line, folder, top / "cache") for line in COMMANDS)
        answer = min(run(qtm, "--help", folder=folder) for _ in range(5))
        print(f"{python}, {name}: {len(COMMANDS)} commands in {seconds:.0f} s, --help in {answer:.2f} s", flush=True)
        if answer > HELP_SECONDS:
            yield f"--help on {python}"
    folder = workplace(top / "cold", own)
    for number, line in enumerate([*COMMANDS, *METHODS] if is_cold else []):
        cache = top / f"cache-{number}"
        seconds = run_command(qtm, line, folder, cache)
        print(f"{seconds:5.1f} s cold, {len(list(cache.rglob('*.nbc'))):3} kernels: qtm {line}", flush=True)
        if seconds > COLD_SECONDS:
            yield f"qtm {line}"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pythons", nargs="*", default=[sys.executable])
    parser.add_argument("--cold", action="store_true")
    options, slow = parser.parse_args(), []
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        run(sys.executable, "-m", "pip", "wheel", "--no-deps", f"git+{ROOT.as_uri()}", folder=top)
        (wheel,) = top.glob("*.whl")
        for number, python in enumerate(options.pythons):
            (top / str(number)).mkdir()
            slow += check(python, top / str(number), wheel, options.cold and not number)
    sys.exit("Too slow:\n" + "\n".join(slow) if slow else 0)


if __name__ == "__main__":
    main()
