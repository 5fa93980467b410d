"""Measure, and write the tables and pictures into docs/.

python -m benchmarks              everything
python -m benchmarks speed paper  some
"""

import sys
from importlib import import_module
from time import perf_counter

NAMES = (
    "suite",
    "control",
    "targets",
    "bands",
    "accuracy",
    "networks",
    "paper",
    "uncertainty",
    "scenarios",
    "estimate",
    "faults",
    "siting",
    "calibration",
    "sensors",
    "thm",
    "tradeoff",
    "speed",
    "decisions",
    "languages",
    "solves",
    "growth",
    "city",
    "live",
    "scalability",
    "notebooks",
)

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(NAMES):
        sys.exit(f"There is no benchmark {unknown.pop()!r}. There are: {', '.join(NAMES)}.")
    for name in sys.argv[1:] or NAMES:
        started = perf_counter()
        import_module(f"benchmarks.{name}").main()
        print(f"{name} took {perf_counter() - started:.0f} s\n", flush=True)
