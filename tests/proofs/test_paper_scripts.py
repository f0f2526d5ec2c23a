"""The scripts in symbolic/ pass as they are, and fail when the catalog's equations are edited."""

import importlib
import inspect
import os
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

from pdespread import catalog
from pdespread.proofs import claims as claims_module
from pdespread.proofs.paper_scripts import paper_claims

ROOT = Path(__file__).resolve().parents[2]
SCRIPTS = sorted((ROOT / "symbolic").glob("*.py"))


def run_script(path):
    with pytest.raises(SystemExit) as stop:
        runpy.run_path(str(path), run_name="__main__")
    return stop.value.code


def edit_catalog(monkeypatch, name, old, new):
    """Change the source of a catalog model, in memory."""
    module = importlib.import_module(f"pdespread.catalog.{name}")
    source = Path(module.__file__).read_text(encoding="utf-8")
    assert old in source
    edited = dict(vars(module))
    exec(source.replace(old, new), edited)
    monkeypatch.setattr(module, "build", edited["build"])


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_every_claim_is_proved_and_has_a_refuted_control(script, capsys):
    assert run_script(script) == 0
    blocks = capsys.readouterr().out.strip().split("\n\n")[1:-1]
    assert len(blocks) == script.read_text(encoding="utf-8").count("@claims.add(")
    for block in blocks:
        assert "residual:" in block
        assert " is refuted" in block
        assert block.endswith("verdict:  proved")


def test_a_script_runs_alone_from_any_folder(tmp_path):
    done = subprocess.run(
        [sys.executable, ROOT / "symbolic" / "fisher_kpp.py"],
        cwd=tmp_path,
        env={**os.environ, "PYTHONPATH": str(ROOT), "PYTHONIOENCODING": "ascii"},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    assert "2 proved, 0 refuted" in done.stdout


def test_a_script_exits_with_1_on_a_failure(monkeypatch, capsys):
    edit_catalog(monkeypatch, "fisher_kpp", "k*u*(1 - u)", "2*k*u*(1 - u)")
    assert run_script(ROOT / "symbolic" / "fisher_kpp.py") == 1
    assert "verdict:  refuted" in capsys.readouterr().out


@pytest.mark.parametrize("name", catalog.models())
def test_every_catalog_model_has_claims(name):
    assert paper_claims(name)._proofs


@pytest.mark.parametrize(
    ("name", "old", "new", "proof"),
    [
        ("sis_two_factor", "+ a1*S*grad(P)", "- a1*S*grad(P)", "lemma_1"),
        ("sis_two_factor", "beta*S*I/(S + I)", "beta*S*I/(S + 2*I)", "theorem_1"),
        ("sis_two_factor", "beta*S*I/(S + I)", "beta*S*I", "lower_bound"),
        ("sis_two_factor", '"I -> S"', '"I ->"', "lemma_2"),
        ("sis_two_factor", "b1*S*grad(I)", "b1*grad(S)", "disease_free"),
        ("sis_two_factor", "+ b2*I*grad(S)", "- b2*I*grad(S)", "equations"),
        ("sis_mortality", "a1*S*grad(P)", "a2*S*grad(P)", "lemma_1"),
        ("sis_mortality", '"theta*I"', '"theta*I**2"', "equations"),
        ("sir_nonlocal", "exp(-r/L0)", "exp(-2*r/L0)", "dispersion"),
        ("sir_nonlocal", "N0*S*conv", "S*conv", "local_limit"),
        ("sir_nonlocal", '"I -> R"', '"I ->"', "total_balance"),
        ("seird_fatigue", '"I -> D"', '"I ->"', "conservation"),
        ("seird_fatigue", "I/tau_I", "I/tau_E", "threshold"),
        ("seird_fatigue", "tanh(F/F_thr)", "tanh(F*F_thr)", "equations"),
        ("contact_epidemic", "{_PRESENT} - {_INFECTED}", "{_PRESENT} + {_INFECTED}", "equation_18"),
        ("contact_epidemic", "k*conv(f, {_INFECTED}*", "k*({_INFECTED}*", "wave_system"),
        ("contact_expansion", "order=1", "order=0", "equation_18"),
    ],
)
def test_editing_a_catalog_equation_breaks_its_proof(monkeypatch, name, old, new, proof):
    edit_catalog(monkeypatch, name, old, new)
    (function,) = (each for each, _ in paper_claims(name)._proofs if each.__name__ == proof)
    assert claims_module._run(function, {}).verdict == "refuted"


@pytest.mark.parametrize(
    ("owner", "old", "new"),
    [
        ("FaceRules", "SPACING[axis] ** 2", "SPACING[axis]"),
        ("FaceRules", "(OPEN if masked else 1)", "(OPEN if masked else 1 + axis)"),
        ("FaceFlux", "low(self.density) - high", "low(self.density) - 2 * high"),
        ("FaceFlux", "return self.diffusion *", "return -self.diffusion *"),
    ],
)
def test_breaking_the_compilers_stencil_breaks_the_stability_proof(monkeypatch, owner, old, new):
    module = importlib.import_module("pdespread.compiler.faces")
    source = inspect.getsource(getattr(module, owner))
    assert old in source
    edited = dict(vars(module))
    exec(source.replace(old, new), edited)
    for user in (module, importlib.import_module("pdespread.compiler.discrete")):
        monkeypatch.setattr(user, owner, edited[owner])
    proofs = {each.__name__: each for each, _ in paper_claims("seird_fatigue")._proofs}
    for name in ("truncation_error", "limit_with_losses"):
        assert claims_module._run(proofs[name], {}).verdict == "refuted"
    assert not claims_module._run(proofs["stable_below_the_limit"], {})
