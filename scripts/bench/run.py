"""The benchmarks: python scripts/bench/run.py --peers PYTHON [NAME]..., where that Python has the peers.

Both sides of each comparison run now, on this machine, and their answers are compared as well as their times.
The exit status is 1 if a target is missed.
"""

import argparse
import sys

import analyses
import lorenz
import model
import operational
from filters import filter_results
from reading import reading_results
from threadpoolctl import threadpool_info

from cycler_da.core.compute.programs import available_cores
from suites import campaign_results, long_run_results, report_results

BENCHMARKS = {
    "model": model.results,
    "analyses": analyses.results,
    "lorenz": lorenz.results,
    "operational": operational.results,
    "growth": operational.growth_results,
    "t106": operational.t106_results,
    "reading": lambda peers: reading_results(),
    "filters": lambda peers: filter_results(),
    "suites": lambda peers: [*campaign_results(), *long_run_results(), *report_results()],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers", required=True, help="a Python with the packages in peers.txt")
    parser.add_argument(
        "names", nargs="*", metavar="NAME", help=f"some of {', '.join(BENCHMARKS)}; by default all"
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - BENCHMARKS.keys():
        parser.error(f"no benchmark is called {', '.join(unknown)}")
    kernels = {own.get("architecture") for own in threadpool_info() if own["user_api"] == "blas"}
    print(f"{available_cores()} cores; BLAS kernels for {', '.join(map(str, kernels))}")
    results = [own for name in arguments.names or BENCHMARKS for own in BENCHMARKS[name](arguments.peers)]
    print()
    for name, ratio, target, met in results:
        print(f"{name:<50}{ratio:8.3g}  {target:<14}{'met' if met else 'MISSED'}")
    return not all(met for *_, met in results)


if __name__ == "__main__":
    sys.exit(main())
