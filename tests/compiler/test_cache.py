"""The disk cache, shared between processes and damaged."""

import os
import subprocess
import sys

import pde
import pytest
from numba.core import event

from pdespread import Model
from pdespread.compiler.discrete import discretise
from pdespread.compiler.generated_modules import load_module

PARTS = {"transitions": {"u ->": "k*u"}, "fluxes": {"u": "-grad(u) + k*u*grad(Cached)"}}
VALUES = {"k": 1, "Cached": [0, 0]}
SCRIPT = f"""
import sys, pde, pdespread as ps
eq = ps.Model(["u"], **{PARTS}).compile(pde.UnitGrid([2]), parameters={VALUES})
print(eq.rate([[3, 1]]).tolist(), "pdespread.operators" in sys.modules)
"""


def load_afresh():
    """Load the kernel as a new process would, check it, and say whether it had to be compiled."""
    discretise.cache_clear()
    eq = Model(["u"], **PARTS).compile(pde.UnitGrid([2]), parameters=VALUES)
    with event.install_recorder("numba:run_pass") as passes:
        module = load_module(eq.source)
    assert eq.rate([[3, 1]]).tolist() == [[-5, 1]]
    del sys.modules[module.__name__]
    return "compiled" if passes.buffer else "loaded"


def test_shared_then_reused_then_damaged(tmp_path, monkeypatch):
    monkeypatch.setenv("PDESPREAD_CACHE", str(tmp_path))
    racing = [
        subprocess.Popen(
            [sys.executable, "-c", SCRIPT],
            env={**os.environ, "PYTHONHASHSEED": seed},
            stdout=subprocess.PIPE,
            text=True,
        )
        for seed in "12"
    ]
    assert [each.communicate()[0] for each in racing] == ["[[-5.0, 1.0]] False\n"] * 2
    assert len(list(tmp_path.glob("*.py"))) == 1
    assert load_afresh() == "loaded"

    machine_code = list(tmp_path.rglob("*.nbc"))
    if not machine_code:
        pytest.skip("NUMBA_CACHE_DIR keeps the machine code elsewhere")
    for file in machine_code:
        content = bytearray(file.read_bytes())
        content[600:1400] = bytes(800)
        file.write_bytes(content)
    assert load_afresh() == "compiled"
    for file in [*tmp_path.glob("*.py"), *tmp_path.rglob("*.nbi")]:
        file.write_text("raise SystemExit")
    assert load_afresh() == "compiled"


def test_a_cache_that_cannot_be_written(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setenv("PDESPREAD_CACHE", str(tmp_path / "file" / "cache"))
    assert load_afresh() == "compiled"
