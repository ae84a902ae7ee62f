"""The tables under "Compared" in docs/laws.md, from `phloop sim`.

python benchmarks/laws.py [SCENARIO]...
"""

import json
import subprocess
import sys
from typing import Any

HINDSIGHT = "hindsight pid"
RUNS = 10
EVERY_LAW = "auto", HINDSIGHT, "pid", "sae", "glc1", "glc2", "ekf", "weak-acid", "irbf"
TABLES = {
    ("demo", "henson-seborg", "nejati/dead-time", "pishvaie/increasing", "fermenter", "reservoir"): EVERY_LAW,
    ("hydroponic", "pool", "aquarium", "inline"): ("auto", HINDSIGHT),
}

Results = dict[str, dict[str, Any]]  # by law


def simulate(scenario: str, laws: tuple[str, ...]) -> Results:
    words = ["sim", scenario, f"--runs={RUNS}", "--hindsight", "--json"]
    words += [f"--law={law}" for law in laws if law != HINDSIGHT]
    return json.loads(subprocess.check_output([sys.executable, "-m", "phloop.cli", *words]))["laws"]


def cell(result: dict[str, Any]) -> str:
    faults = f", {result['faults']} latched" if result["faults"] else ""
    return f"{result['mean_abs_error']:.3f} ({result['worst_error']:.3f}{faults})"


def print_table(results: dict[str, Results], laws: tuple[str, ...]) -> None:
    rows = [["Law", *(f"`{scenario}`" for scenario in results)]]
    for law in laws:
        name = "PID with hindsight" if law == HINDSIGHT else f"`{law}`"
        rows.append([name, *(cell(each[law]) for each in results.values())])
    ratios = (each["auto"]["mean_abs_error"] / each[HINDSIGHT]["mean_abs_error"] for each in results.values())
    rows.append(["`auto` over hindsight", *(f"{ratio:.2f}" for ratio in ratios)])
    header, *body = (f"| {' | '.join(row)} |" for row in rows)
    print(header, "|---" * len(rows[0]) + "|", *body, sep="\n", end="\n\n", flush=True)


def main(chosen: list[str]) -> None:
    if unknown := set(chosen).difference(*TABLES):
        sys.exit(f"No table has {', '.join(sorted(unknown))}")
    for scenarios, laws in TABLES.items():
        if results := {name: simulate(name, laws) for name in scenarios if name in chosen or not chosen}:
            print_table(results, laws)


if __name__ == "__main__":
    main(sys.argv[1:])
