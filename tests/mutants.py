"""`make mutants`: change the guard, the dose planning and the stored count in every small way, and run their tests.

mutmut names a module by its path, so it works on a copy that is laid out as the installed package is. It passes over
properties, so the copy has them written without a decorator. Arguments name the only mutants to run, as for mutmut.
A mutant that survives is a failure, unless equivalent_mutants.txt lists it with the reason why it can change nothing.
"""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
WORK = ROOT / "build" / "mutation"
FOLDERS = ["cli", "sim", "firmware_py", "drivers", "kernels", "inputs"]
MUTATED = ["guard/*.py", "devices/pumping.py", "state/guard_file.py", "state/guard_record.py", "state/reserve.py"]
TESTS = ["guard", "devices/test_pumping.py", "state/test_guard_record.py"]
PROPERTY = re.compile(r"    @property\n(    def (\w+)\(.*\n(?:        .*\n)+)")
SETTINGS = f"""
[tool.mutmut]
source_paths = ["phloop"]
only_mutate = {json.dumps([f"phloop/firmware_py/{pattern}" for pattern in MUTATED])}
pytest_add_cli_args_test_selection = {json.dumps([f"tests/firmware_py/{name}" for name in TESTS])}
pytest_add_cli_args = ["-p", "no:xdist", "-p", "no:cacheprovider", "--tb=no"]
timeout_multiplier = 5.0
use_git_change_detection = false
"""


def lay_out():
    shutil.rmtree(WORK, ignore_errors=True)
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, WORK / "phloop" / folder, ignore=shutil.ignore_patterns("__pycache__"))
    (WORK / "phloop" / "__init__.py").touch()  # or the installed package would be found first
    shutil.copytree(ROOT / "tests", WORK / "tests")
    (WORK / "pyproject.toml").write_text((ROOT / "pyproject.toml").read_text() + SETTINGS)
    for path in mutated(WORK):
        path.write_text(PROPERTY.sub(r"\1\n    \2 = property(\2)\n", path.read_text()))


def mutated(root):
    return [path for pattern in MUTATED for path in sorted((root / "phloop" / "firmware_py").glob(pattern))]


def change(name, path):
    """The file, and the lines that a mutant puts in: unlike its number, these outlast edits elsewhere."""
    from mutmut.mutation.diff_apply import get_diff_for_mutant

    lines = get_diff_for_mutant(name, path=path.relative_to(WORK / "mutants")).splitlines()[2:]
    added, removed = (" ".join(line[1:].strip() for line in lines if line.startswith(mark)) for mark in "+-")
    return f"{path.stem}: {added or f'without {removed}'}"


def main(names):
    lay_out()
    os.chdir(WORK)
    with Path("log").open("w") as log:
        subprocess.run([sys.executable, "-m", "mutmut", "run", *names], stdout=log, stderr=log, check=True)
    total, survivors = 0, []
    for path in mutated(WORK / "mutants"):
        for name, status in json.loads(Path(f"{path}.meta").read_text())["exit_code_by_key"].items():
            total += status is not None
            if status in (0, 5, 33):  # the tests passed, or none reached it
                survivors.append(change(name, path))
    excused = set(Path(ROOT, "tests", "equivalent_mutants.txt").read_text().splitlines())
    alive = [survivor for survivor in survivors if survivor not in excused]
    print(*alive, sep="\n")
    print(f"{total} mutants: {total - len(survivors)} killed, {len(survivors) - len(alive)} listed, {len(alive)} alive")
    return 1 if alive or not total else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
