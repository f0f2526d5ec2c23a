"""What happens when numba, llvmlite or the processor is not the one that we know."""

import os
import subprocess
import sys

import numba
import numpy as np
import pytest
from llvmlite.ir import values
from numba.core import caching as numba_caching
from numba.core import ccallback, codegen, cpu

import pdespread as ps
from pdespread import jit
from pdespread.jit import aligned_stack, caching, decorators, no_overlap


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch, tmp_path):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    caching.warn_of_no_cache.cache_clear()


def double(value):
    return 2 * value


def double_in_place(start):
    no_overlap()
    aligned_stack()
    start[0] *= 2


def doubled_by_entry():
    number = np.array([3.0])
    compiled = jit.entry("p")(double_in_place)
    compiled.ctypes(number.ctypes.data_as(compiled.ctypes.argtypes[0]))
    return number[0]


def is_loaded(value=2):
    compiled = jit.cached_jit()(double)
    assert compiled(value) == 2 * value
    return bool(compiled.stats.cache_hits)


def swap_machine_code(folder):
    """Leave what two writers can: an index that points at the other's code."""
    one, other = folder.rglob("*.nbc")
    first, second = one.read_bytes(), other.read_bytes()
    one.write_bytes(second)
    other.write_bytes(first)


def test_code_for_another_processor_is_not_loaded(monkeypatch, tmp_path):
    assert not is_loaded()
    with monkeypatch.context() as patch:
        patch.setattr(codegen.CPUCodegen, "magic_tuple", lambda _: ("x86_64", "other", "+avx512f"))
        assert [is_loaded(), is_loaded()] == [False, True]
    assert is_loaded()
    swap_machine_code(tmp_path)
    assert [is_loaded(), is_loaded()] == [False, True]


def test_code_for_other_types_is_not_loaded(tmp_path):
    assert [is_loaded(2), is_loaded(0.25)] == [False, False]
    swap_machine_code(tmp_path)
    assert [is_loaded(2), is_loaded(0.25)] == [False, False]


@pytest.mark.parametrize(
    "change",
    [
        lambda patch: patch.setitem(sys.modules, "numba.core.caching", None),
        lambda patch: patch.delattr(numba_caching, "FunctionCache"),
        lambda patch: patch.setattr(numba_caching.Cache, "__init__", lambda self, function: None),
        lambda patch: patch.setattr(numba_caching.Cache, "__init__", lambda self, one, two: None),
        lambda patch: patch.delattr(numba_caching.IndexDataCacheFile, "load"),
    ],
    ids=["module", "class", "attribute", "arguments", "method"],
)
def test_without_the_caches_internals_everything_is_compiled(change, monkeypatch):
    change(monkeypatch)
    with pytest.warns(ps.PdespreadWarning, match="cannot keep compiled code") as heard:
        assert [is_loaded(), is_loaded(), doubled_by_entry()] == [False, False, 6]
    assert len(heard) == 1


def test_an_entry_falls_back_to_the_public_decorator(monkeypatch):
    class Changed(ccallback.CFunc):
        def __init__(self, *arguments, **options):
            if sys._getframe(1).f_globals is vars(decorators):
                raise TypeError("an argument is missing")
            super().__init__(*arguments, **options)

    monkeypatch.setattr(ccallback, "CFunc", Changed)
    with pytest.warns(ps.PdespreadWarning, match="cannot keep compiled code"):
        assert doubled_by_entry() == 6


def test_hints_are_given_where_known_and_dropped_where_not(monkeypatch):
    code = numba.cfunc("void(CPointer(float64))")(double_in_place).inspect_llvm()
    assert "alignstack=64" in code
    assert decorators._hints("forceinline", "no_such_option") == {"forceinline": True}

    monkeypatch.delattr(cpu, "CPUTargetOptions")
    assert decorators._hints("forceinline") == {}
    monkeypatch.undo()
    known = values.FunctionAttributes._known
    monkeypatch.setattr(values.FunctionAttributes, "_known", known - {"noinline"})
    code = numba.cfunc("void(CPointer(float64))")(double_in_place).inspect_llvm()
    assert "alignstack" not in code


DISABLED = """
import pde, pdespread as ps, pdespread.operators
from pdespread import cli, jit
assert cli.main(["run", "two-factor-taxis"]) == 2
assert cli.main(["sweep", "two-factor-taxis", "--vary", "a1=0,0.1"]) == 2
for function in (jit.exp, jit.cached_jit()(abs)):
    try:
        function(1.0)
    except ps.InputError as error:
        print(error)
"""


def test_running_without_the_compiler_is_refused_by_name():
    environment = {**os.environ, "NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", DISABLED], env=environment, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("NUMBA_DISABLE_JIT is set") == 4
