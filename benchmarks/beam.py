"""The paper's HS bending beam, as every code in this folder solves and reports it."""

import argparse
import json
import resource

C = 1.7e7 / 6  # c1 = c2
MU, TAU, DENSITY = 10 * C, 1.0, 1100.0
LOWER, UPPER = (-0.5, -0.5, 0.0), (0.5, 0.5, 6.0)
SPIN = 5 / 3  # V = (SPIN Z, 0, 0)
DT = 1e-3


def parser(description: str | None) -> argparse.ArgumentParser:
    """The flags that all codes take."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--cells", nargs=3, type=int, default=(1, 1, 6))
    parser.add_argument("--pressure-degree", type=int, default=1)
    parser.add_argument("--steps", type=int, default=100)
    return parser


def peak_memory() -> float:
    """The most that this process has held, in GB."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def report(seconds: float, tips: list[float], iterations: int, **more: object) -> None:
    """Print one line of JSON for compare.py."""
    steps = len(tips)
    figures = {"step": seconds / steps, "iterations": iterations / steps, "memory": peak_memory()}
    print(json.dumps(figures | more | {"tips": tips}))
