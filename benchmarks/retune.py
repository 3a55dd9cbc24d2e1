"""Repeats the slow searches for the peers' settings, all or the named ones, to be recorded with each problem."""

import sys

from benchmarks import dmrg, levels, mps, problems, temperature

PROBLEMS = {
    problem.__name__: problem
    for module in (problems, dmrg, levels, mps, temperature)
    for problem in module.WITH_RECORDED_SETTINGS
}


def main(names):
    if unknown := set(names) - set(PROBLEMS):
        sys.exit(f"unknown problem {', '.join(unknown)}; choose from {', '.join(PROBLEMS)}")
    for name in names or PROBLEMS:
        contest = PROBLEMS[name]()
        print(f"{name}: found {contest.searched_settings()}, recorded {contest.peer.recorded}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
