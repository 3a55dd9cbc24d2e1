"""Runs all benchmarks, or the named ones, writes their tables, and renews the summaries in the manual."""

import inspect
import sys

from benchmarks import against_peers, choice, dmrg, kernels, levels, mps, page, scaling, summary, temperature
from qtm.formats import files

# In the order of the page. A benchmark's docstring opens its section, and it returns the rest.
BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        against_peers.few_magnons,
        against_peers.dense_sector,
        against_peers.open_chain,
        against_peers.fsim_circuit,
        against_peers.many_body,
        mps.mps_against_tebd,
        mps.mps_curves,
        mps.mps_reach,
        mps.folded,
        mps.mps_profile,
        levels.levels,
        dmrg.dmrg,
        temperature.temperature,
        against_peers.lattices_on_short_rings,
        against_peers.first_run,
        kernels.kernels,
        scaling.growth,
        choice.choice,
        scaling.reach,
        scaling.start,
    )
}


def main(names):
    if unknown := set(names) - set(BENCHMARKS):
        sys.exit(f"unknown benchmark {', '.join(unknown)}; choose from {', '.join(BENCHMARKS)}")
    path = summary.TIMINGS
    for name in names or BENCHMARKS:
        section = f"{inspect.getdoc(BENCHMARKS[name])}\n\n{BENCHMARKS[name]()}"
        print(section, end="\n\n", flush=True)
        files.write(path, page.with_section(path.read_text("utf-8"), section, BENCHMARKS.values()))
        for own, text in summary.renewed_pages().items():
            files.write(own, text)


if __name__ == "__main__":
    main(sys.argv[1:])
