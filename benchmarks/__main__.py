"""`python -m benchmarks [WORKLOAD...]` runs each workload in its own process, so peak memory is its own."""

import subprocess
import sys
from importlib import import_module
from pathlib import Path

from benchmarks.harness import Result, peak_megabytes

WORKLOADS = sorted(path.stem.removeprefix("bench_") for path in Path(__file__).parent.glob("bench_*.py"))


def describe(result: Result) -> str:
    bounds = (("at least", result.at_least), ("at most", result.at_most))
    target = ", ".join(f"{word} {bound:g}" for word, bound in bounds if bound is not None)
    verdict = f" (target {target}: {'met' if result.met else 'MISSED'})" if target else ""
    return (
        f"{result.work}\n  peer: {result.peer}\n  {result.detail}\n"
        f"  {result.figure:,.2f} {result.unit}{verdict}; peak memory so far {peak_megabytes():,.0f} MB"
    )


def main(names: list[str]) -> int:
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"no workload {', '.join(sorted(unknown))}: choose from {', '.join(WORKLOADS)}")
    if len(names) != 1:
        return max(subprocess.call([sys.executable, "-m", "benchmarks", name]) for name in names or WORKLOADS)
    print(f"== {names[0]}", flush=True)
    for result in import_module(f"benchmarks.bench_{names[0]}").run():
        print(describe(result), flush=True)
    return 0


sys.exit(main(sys.argv[1:]))
