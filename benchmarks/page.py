"""The text of docs/data/timings.md."""

import inspect
import platform
import re
from importlib.metadata import version

import llvmlite.binding

from qtm.numerics.machine import core_count

_HOW_TO_READ = """\
Each table is from one run. A short job is timed as the best of several, with no result kept between them.

Both sides of a comparison meet the same tolerance, and each error is the distance from a far tighter result. The peer
has the cheapest settings from which every tighter one also meets it. They are found by a search that is not counted in
its time, whereas qtm finds its own settings in every call.

| Column | Meaning |
| --- | --- |
| Build, Evolution | the peer's time to set up its basis and H, or its model and state, and its time for the rest |
| First call | in a fresh process, without imports, but with the loading of compiled kernels from disk |
| New problem | in a warm process whose tables and plans are dropped before each call. A slow job runs only once |
| Repeat | the same with the tables and plans kept |
| Peak memory | of the whole process |
| Gain, new | the peer's build and evolution, over our new problem. A gain below 1 is a loss |
| Gain, warm | the same over our repeat. For a slow job, every gain uses our first call |
| Gain, evolution | the peer's evolution alone, over our repeat |
| Gain, usual | the peer's usual, slower way to build, and its evolution, over our repeat |"""


def heading():
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "quspin", "physics-tenpy", "qsimcirq"))
    return (
        f"# All timings\n\nWritten by `scripts/benchmark`, on {core_count()} cores "
        f"({llvmlite.binding.get_host_cpu_name()}) with Python {platform.python_version()}, {packages}.\n"
        f"{_HOW_TO_READ}"
    )


def _title(section):
    return section.partition("\n")[0]


def with_section(page, section, benchmarks):
    """The page with one section renewed. It keeps only the sections of `benchmarks`, in their order."""
    sections = {_title(text): text.strip() for text in [*re.split(r"\n(?=## )", page), section]}
    titles = [_title(inspect.getdoc(benchmark)) for benchmark in benchmarks]
    return "\n\n".join([heading(), *(sections[title] for title in titles if title in sections)]) + "\n"
