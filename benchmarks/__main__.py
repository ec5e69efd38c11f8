"""Run the benchmarks named on the command line, or all, and print Markdown tables."""

import importlib
import pkgutil
import sys

import benchmarks
from benchmarks.harness import OUTPUT, Row


def describe(row: Row) -> str:
    bounds = [("≥", row.at_least), ("≤", row.at_most)]
    target = ", ".join(f"{sign} {bound:g}" for sign, bound in bounds if bound is not None)
    verdict = "" if row.is_met else " (missed)"
    figure = f"{row.figure:,.0f}" if row.figure >= 100 else f"{row.figure:.3g}"
    return f"| {row.name} | {figure} | {target}{verdict} | {row.detail} |"


def main() -> int:
    OUTPUT.mkdir(exist_ok=True)
    found = [module.name for module in pkgutil.iter_modules(benchmarks.__path__)]
    missed = 0
    for name in sys.argv[1:] or [name for name in found if not name.startswith("_")]:
        module = importlib.import_module(f"benchmarks.{name}")
        if hasattr(module, "run"):
            print(f"\n## {name}\n\n| measure | figure | target | detail |\n" + "| --- " * 4 + "|")
            for row in module.run():
                print(describe(row), flush=True)
                missed += not row.is_met
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
