"""Runs all benchmarks, or the named ones, and writes their tables into docs/benchmarks.md."""

import inspect
import platform
import re
import sys
from importlib.metadata import version
from pathlib import Path

import llvmlite.binding

from benchmarks import against_peers, kernels, scaling
from qtm.numerics.threads import core_count
from qtm.studies import files

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        against_peers.few_magnons,
        against_peers.dense_sector,
        against_peers.many_body,
        against_peers.where_peers_win,
        kernels.kernels,
        scaling.growth,
        scaling.choice,
        scaling.reach,
        scaling.start,
    )
}


def heading():
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "quspin", "physics-tenpy"))
    return (
        f"# Benchmarks\n\nWritten by `scripts/benchmark`, on {core_count()} cores "
        f"({llvmlite.binding.get_host_cpu_name()}) with Python {platform.python_version()}, {packages}.\n"
        "Each table is from one run.\n"
        "A short job is timed as the best of several runs, with no result kept between them. "
        "Peak memory is that of a whole process."
    )


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    page = Path(__file__).parents[1] / "docs" / "benchmarks.md"
    sections = {text.partition("\n")[0]: text.strip() for text in re.split(r"\n(?=## )", page.read_text("utf-8"))}
    sections["# Benchmarks"] = heading()
    for name in names or BENCHMARKS:
        text = f"{inspect.getdoc(BENCHMARKS[name])}\n\n{BENCHMARKS[name]()}"
        print(text, end="\n\n", flush=True)
        sections[text.partition("\n")[0]] = text
        files.write(page, "\n\n".join(sections.values()) + "\n")


main(sys.argv[1:])
