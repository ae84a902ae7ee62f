"""What a wheel holds, built for this machine and run where Numba cannot be imported."""

import ast
import importlib
import json
import os
import runpy
import shutil
import subprocess
import sys
from functools import reduce
from pathlib import Path

import numpy as np
import pytest

from phloop.embed.object_code import check_pointer_size_is_free
from phloop.kernels.bounded import Problem, solve_bounded
from phloop.kernels.jit import kernel
from phloop.kernels.precompiled import Library, Precompiled
from phloop.kernels.record import Record

CHECKOUT = Path(__file__).parents[2]
CLOSED_LOOPS = CHECKOUT / "tests/boards/closed_loops.py"
STAGE = """
import pathlib, sys
from precompile.entry_points import find_calls
from precompile.machine_code import THIS_MACHINE, gather
from precompile.wheels import stage
stage(gather(find_calls()), THIS_MACHINE, pathlib.Path(sys.argv[1]))
"""
ASK = "from phloop.kernels import chemistry, jit; print(jit.COMPILED, chemistry.water_pkw(25.0), jit.LIBRARY_PROBLEM)"


def without_numba(site, *words):
    (site / "numba.py").write_text("raise ImportError")
    env = os.environ | {"PYTHONPATH": str(site), "PHLOOP_CACHE_DIR": str(site / "cache")}
    return subprocess.check_output([sys.executable, "-B", *words], env=env, cwd=site, text=True)


def kernels_named_in(folder):
    for path in (CHECKOUT / folder).rglob("*.py"):
        text = path.read_text()
        if "phloop.kernels" in text:
            module = importlib.import_module(".".join(("phloop", *path.relative_to(CHECKOUT).with_suffix("").parts)))
            for node in ast.walk(ast.parse(text)):
                if isinstance(node, ast.Name | ast.Attribute):
                    found = reduce(lambda owner, name: getattr(owner, name, None), ast.unparse(node).split("."), module)
                    if hasattr(found, "py_func"):
                        yield f"{found.__module__}.{found.__name__}"


def check_every_law(site):
    found = json.loads(without_numba(site, CLOSED_LOOPS, "laws", "200"))
    expected = runpy.run_path(CLOSED_LOOPS)["every_law"](200)
    assert found["lacking"] == []
    assert not (site / "cache").exists()
    for kind in ("doses", "curves"):
        for law, values in expected[kind].items():
            np.testing.assert_allclose(found[kind][law], values, rtol=1e-6, atol=1e-11, err_msg=law)
    assert min(np.abs(doses).max() for doses in found["doses"].values()) > 1e-5


def check_branches_that_no_run_takes(site):
    entries = json.loads((site / "phloop/kernels/machine_code/index.json").read_text())["entries"]
    named = {name for folder in ("firmware_py", "sim/plant", "sim/runs") for name in kernels_named_in(folder)}
    assert "phloop.kernels.pid.step" in named
    assert named - {entry.partition("(")[0] for entry in entries} == set(), "add to precompile/entry_points.py"


def check_mismatches(site):
    kernels = site / "phloop/kernels"
    assert without_numba(site, "-c", ASK).split() == ["True", "14.0"]
    for name, change, answer, reason in (
        ("chemistry.py", lambda data: data.replace(b"return 14.0 +", b"return 13.0 +"), "13.0", "other source"),
        ("machine_code/kernels.so", lambda data: data[:9000] + bytes(256) + data[9256:], "14.0", "damaged"),
        ("machine_code/index.json", lambda data: data.replace(b'"takes": "d"', b'"takes": "q"'), "14.0", "damaged"),
        ("machine_code/index.json", lambda data: b"", "14.0", "cannot be read"),
    ):
        original = (kernels / name).read_bytes()
        (kernels / name).write_bytes(change(original))
        compiled, result, problem = without_numba(site, "-c", ASK).split(maxsplit=2)
        assert (compiled, result, reason in problem) == ("False", answer, True)
        (kernels / name).write_bytes(original)


def test_a_wheel_has_all_that_the_laws_call_and_is_never_used_with_other_source(tmp_path):
    """One test, so that parallel workers do not each build it."""
    subprocess.run([sys.executable, "-c", STAGE, tmp_path / "phloop"], cwd=CHECKOUT, check=True)
    (tmp_path / "phloop/__init__.py").touch()
    check_every_law(tmp_path)
    check_branches_that_no_run_takes(tmp_path)
    check_mismatches(tmp_path)


class Inner(Record):
    flag: bool
    value: float


class Outer(Record):
    flag: bool
    inner: Inner


def test_every_float_of_a_record_is_aligned_for_32_bit_arm():
    """As C lays out {bool; struct {bool; double}}."""
    assert (Outer.layout.fields["inner"][1], Inner.layout.fields["value"][1], Outer.layout.itemsize) == (8, 8, 24)


@kernel
def _mixed(inner, table, row, negate):
    inner.value += table[row, 1]
    return -row if negate else row, inner.value, table.shape[0] > 2


@kernel
def _refuse(number):
    if number < 0.0:
        raise ValueError("negative")


@pytest.fixture
def precompile(monkeypatch):
    monkeypatch.syspath_prepend(CHECKOUT)
    return importlib.import_module("precompile.machine_code")


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a linker")
def test_each_kind_of_argument_and_result_crosses_over(precompile, tmp_path):
    outer, table = Outer(), np.arange(24.0).reshape(4, 6)
    problem = Problem(1.0, 0.5, 2.0, 1.0, 1.0, -1.0, 0.5, 9.0, 9.0, 0.1)  # feed + dose / 2 = 2, feed - dose = 1 / 2
    examples = (_mixed, (outer.inner, table[::2, ::3], 0, False)), (_refuse, (0.0,)), (solve_bounded, (problem,))
    program = precompile.gather(precompile.Call(*example) for example in examples)
    precompile.write_library(program, precompile.THIS_MACHINE, tmp_path / "code")
    library = Library(tmp_path / "code")
    mixed, refuse, solve = (Precompiled(function.py_func, library) for function, _ in examples)

    assert mixed(outer.inner, table[::2, ::3], 1, True) == (-1, 15.0, False)
    assert mixed(outer.inner, table[1:, 2:], np.int64(2), np.False_) == (2, 36.0, True)
    assert (outer.inner.value, solve(problem).feed, solve(problem).dose, refuse(1.0)) == (36.0, 1.5, 1.0, None)
    with pytest.raises(ValueError, match=r"the kernel _refuse.* failed"):
        refuse(-1.0)
    assert library.lacking == set()
    assert mixed(outer.inner, table.astype("f4")[::2], 0, False) == (0, 37.0, False)  # by the interpreter
    assert len(library.lacking) == 1


def test_code_that_depends_on_the_size_of_a_pointer_is_refused():
    check_pointer_size_is_free("%a = alloca { double, i64 }, align 8\n%b = alloca ptr, align 8")
    with pytest.raises(ValueError, match="32 bits"):
        check_pointer_size_is_free("%a = alloca { ptr, i64, [1 x i64] }, align 8")
