"""Installs the lowest versions that pyproject.toml allows into a fresh environment, and runs commands on them."""

import os
import re
import shlex
import subprocess
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_OPEN = "--length 12 --boundary open --delta 0.5 --state neel"
# Between them they import every dependency.
OTHERS = [
    f"crosscheck {_OPEN} --time 0.2 --what Sz --methods exact,mps --atol 1e-6 --plot check.png",
    "crosscheck --length 6 --delta 0.5 --initial 1,3 --time 0.4",
    "propagator --length 6 --delta 0.5 --initial 1 --final 2 --time 1 --digits 30",
    "thermal --length inf --delta 0.5 --temperature 2",
    "verify data.h5 --length 4 --delta 1 --state neel",
    "sweep study.toml --output runs --jobs 1",
]
_FILES = """
import h5py, pathlib
with h5py.File("data.h5", "w") as file:
    file["t"], file["echo"] = [0.0, 1e-9], [1.0, 1.0]
pathlib.Path("study.toml").write_text('task = "ground"\\nlength = 6\\ndelta = 1')
"""


def main():
    requirements = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["dependencies"]
    pins = [requirement.replace(">=", "==") for requirement in requirements]
    first = re.search(r"^scripts/qtm (.*)", (ROOT / "README.md").read_text("utf-8"), re.MULTILINE)[1]
    with tempfile.TemporaryDirectory() as folder:
        venv.create(Path(folder, "env"), with_pip=True)
        python = str(Path(folder, "env", "bin", "python"))
        settings = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        options = {"cwd": folder, "check": True, "env": settings | {"NUMBA_CACHE_DIR": folder}}
        subprocess.run([python, "-m", "pip", "install", "--quiet", str(ROOT), *pins], **options)
        subprocess.run([python, "-c", _FILES], **options)
        for line in (first, *OTHERS):
            print(f"$ qtm {line}", flush=True)
            subprocess.run([python, "-m", "qtm", *shlex.split(line)], **options)
    print(f"All ran on {', '.join(pins)}.")


if __name__ == "__main__":
    main()
