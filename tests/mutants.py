"""`make mutants`: change the guard, the dose planning and the stored count in every small way, and run their tests.

mutmut makes the mutants. Its own runner passes over properties and constants, and starts pytest anew for each, so here
the tests are collected once, and a fork swaps in one mutant. Arguments name the only files to mutate, such as `alarms`.
A mutant that survives is a failure, unless equivalent_mutants.txt lists it under the reason why it changes nothing.
So is a line of that list which no survivor matches.
"""

import contextlib
import dataclasses
import difflib
import importlib
import inspect
import os
import re
import signal
import sys
import tempfile
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol
from libcst import FunctionDef
from mutmut.mutation.file_mutation import create_mutations

ROOT = Path(__file__).resolve().parents[1]
TESTS = ROOT / "tests" / "firmware_py"
QUICK = ["guard", "trust", "alarms", "hand_dose", "daily_limit", "switching", "dose_plan"]
STORED = ["guard_file", "guard_record", "reserve"]
ALL = [*QUICK, *STORED, "unanswered"]
# Each file, with the tests that must kill its mutants.
MUTATED = {
    f"{top}/guard/{path.stem}": ALL
    for top in ("kernels", "firmware_py")
    for path in sorted(ROOT.glob(f"{top}/guard/[a-z]*.py"))
}
MUTATED |= {f"kernels/guard/{name}": QUICK for name in ("daily", "dose_plan", "reading")}
MUTATED |= {f"firmware_py/state/{name}": STORED for name in STORED}
MUTATED |= {"firmware_py/devices/pumping": ["pumping"]}
ENDLESS = 20  # seconds of CPU in one test, or three times that in all, after which a mutant counts as killed
CONSTANT = int | float | str | tuple | dict | None


def mutants(name):
    """The source of each, its function's name if any, and the lines that it changes, which outlast edits elsewhere."""
    source = (ROOT / f"{name}.py").read_text().replace("@property", "# property").replace("@kernel", "# kernel")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("src").mkdir()  # mutmut wants a project to take its settings from
        module, mutations, *_ = create_mutations(name, source)
    for mutation in mutations:
        in_function = isinstance(function := mutation.contained_by_top_level_function, FunctionDef)
        scope, label = (function, f".{function.name.value}") if in_function else (module, "")
        before = module.code_for_node(scope)
        after = module.code_for_node(scope.deep_replace(mutation.original_node, mutation.mutated_node))
        lines = list(difflib.unified_diff(before.splitlines(), after.splitlines(), n=0))[2:]
        added, gone = (" ".join(line[1:].strip() for line in lines if line[0] == mark) for mark in "+-")
        yield module, mutation, f"{Path(name).name}{label}: {added or f'without {gone}'}"


def swap_in(live, mutated):
    """Into the very function objects, and every copy of a constant, since other modules have imported them by name."""
    for name, new in mutated.items():
        old = vars(live).get(name)
        if inspect.isclass(new) and new is not old:
            swap_in(old, vars(new))
            if dataclasses.is_dataclass(new):
                old.__init__ = new.__init__  # which holds the defaults
        elif isinstance(new, CONSTANT) and not name.startswith("__") and repr(new) != repr(old):
            importers = [each for each in sys.modules.values() if inspect.ismodule(each)]
            for holder in [live] if inspect.isclass(live) else importers:
                if name in vars(holder) and vars(holder)[name] is old:
                    setattr(holder, name, new)
        new, old = (getattr(each, "__func__", getattr(each, "fget", each)) for each in (new, old))
        if inspect.isfunction(new) and new.__code__.co_filename == "<mutant>":
            old.__code__, old.__defaults__ = new.__code__, new.__defaults__


def first_failure(items):
    for number, item in enumerate(items):
        signal.setitimer(signal.ITIMER_VIRTUAL, ENDLESS)
        signal.alarm(3 * ENDLESS)
        if any(report.failed for report in runtestprotocol(item, log=False)):
            return number
    return None


def killer(live, module, mutation, items):
    """The place among `items` of the first test that fails, or None."""
    answer, child_answer = os.pipe()
    if not (child := os.fork()):
        try:
            mutated = {"__name__": live.__name__}
            code = module.deep_replace(mutation.original_node, mutation.mutated_node).code if mutation else module.code
            exec(compile(code, "<mutant>", "exec"), mutated)
            swap_in(live, mutated)
            os.write(child_answer, str(first_failure(items)).encode())
        finally:
            os._exit(0)
    os.close(child_answer)
    said = os.read(answer, 99).decode()
    os.close(answer)
    os.waitpid(child, 0)
    return None if said == "None" else int(said or 0)


class Mutate:
    def __init__(self, names):
        self.names, self.total, self.excused, self.alive = names, 0, 0, 0
        stems = {Path(name).name for name in names}
        lines = (ROOT / "tests" / "equivalent_mutants.txt").read_text().splitlines()
        # A line excuses one mutant, though two may read alike.
        self.listed = [line for line in lines if re.split("[.:]", line)[0] in stems]

    def pytest_runtestloop(self, session):
        for name in self.names:
            live = importlib.import_module(f"phloop.{name.replace('/', '.')}")
            items = [item for test in MUTATED[name] for item in session.items if item.path.stem == f"test_{test}"]
            items.sort(key=lambda item: item.path.stem != f"test_{Path(name).name}")
            found = list(mutants(name))
            assert killer(live, found[0][0], None, items) is None, f"the tests of {name} fail with no mutant"
            for module, mutation, change in found:
                self.total += 1
                if (number := killer(live, module, mutation, items)) is not None:
                    items.insert(0, items.pop(number))  # it may well kill the next one too
                elif change in self.listed:
                    self.listed.remove(change)
                    self.excused += 1
                else:
                    self.alive += 1
                    print(change, flush=True)
            print(f"{name}: {len(found)} mutants", file=sys.stderr, flush=True)
        return True


def main(words):
    os.environ["NUMBA_DISABLE_JIT"] = "1"  # so that a kernel is a function, whose code can be swapped
    run = Mutate([name for name in MUTATED if not words or Path(name).name in words])
    files = [TESTS / "guard", TESTS / "state", TESTS / "devices" / "test_pumping.py"]
    options = ["-qq", "-s", "--tb=no", "--assert=plain", "-p", "no:timeout", "-p", "no:cacheprovider", "-W", "ignore"]
    if pytest.main([*map(str, files), *options, "-k", "not hostile"], [run]) or not run.total:
        return 1
    for line in run.listed:
        print(f"listed, but no survivor: {line}")
    killed = run.total - run.excused - run.alive
    print(f"{run.total} mutants: {killed} killed, {run.excused} that change nothing, {run.alive} alive")
    return 1 if run.alive or run.listed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
