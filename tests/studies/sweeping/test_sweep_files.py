import csv
import json
from types import SimpleNamespace

import numpy as np
import pytest
import xarray

import pdespread as ps
from pdespread import cli
from pdespread.studies.sweeping.fingerprint import fingerprint

GAMMAS = [0.1, 0.2, 0.3, 0.4, 0.5]


def rows_of(path):
    with open(path, newline="", encoding="utf-8") as stream:
        return list(csv.DictReader(stream))


def test_ctrl_c_keeps_the_finished_points_and_resuming_runs_only_the_rest(mixed, tmp_path):
    calls, out = [], tmp_path / "sweep.csv"

    def last_time(result):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return result.times[-1]

    options = {"observe": last_time, "workers": 1, "until": 2}
    vary = {"gamma": GAMMAS, "beta": 0}
    with pytest.raises(KeyboardInterrupt):
        ps.sweep(mixed, vary, out=out, **options)
    kept = len(rows_of(out))
    assert 1 <= kept <= 3
    result = ps.sweep(mixed, vary, out=out, resume=True, **options)
    assert len(calls) == 4 + 5 - kept
    assert result["mean_I"].ravel() == pytest.approx(0.5 * np.exp(-2 * np.array(GAMMAS)), 1e-5)
    assert [float(row["mean_I"]) for row in rows_of(out)] == result["mean_I"].ravel().tolist()


@pytest.mark.filterwarnings("ignore:1 of 3 points failed")
def test_a_file_cut_at_any_place_resumes_to_the_same_file(mixed, tmp_path):
    out, vary = tmp_path / "sweep.csv", {"beta": [-0.1, 0, 0.5]}
    ps.sweep(mixed, vary, out=out, workers=1)
    whole = out.read_bytes()
    for length in [0, *range(whole.index(b"\n") + 1, len(whole), 97), len(whole) - 1, len(whole)]:
        out.write_bytes(whole[:length])
        ps.sweep(mixed, vary, out=out, resume=True, workers=1)
        assert out.read_bytes() == whole
    assert [path.name for path in tmp_path.iterdir()] == ["sweep.csv"]


def test_resuming_may_add_points(mixed, tmp_path):
    out = tmp_path / "sweep.csv"
    ps.sweep(mixed, {"gamma": "0.1:0.5:3"}, out=out, workers=1)
    ps.sweep(mixed, {"gamma": "0.1:0.5:5"}, out=out, resume=True, workers=1)
    assert [float(row["gamma"]) for row in rows_of(out)] == GAMMAS


@pytest.mark.parametrize(
    "change",
    [
        {"until": 7},
        {"stop": "end"},
        {"vary": {"gamma": [0.1, 0.25]}},
        {"vary": {"beta": [0.1, 0.2]}},
        {"observe": {"mine": "total_R"}},
        {"observe": {"mine": lambda result: result.times[-2]}},
    ],
)
def test_a_different_sweep_is_refused_and_the_file_kept(mixed, tmp_path, change):
    out = tmp_path / "sweep.csv"
    options = {"vary": {"gamma": [0.1, 0.2]}, "observe": {"mine": lambda result: result.times[-1]}}
    ps.sweep(mixed, out=out, workers=1, **options)
    before = out.read_bytes()
    with pytest.raises(ps.InputError, match="different sweep"):
        ps.sweep(mixed, out=out, resume=True, **options | change)
    assert out.read_bytes() == before


def test_a_changed_map_makes_it_a_different_sweep(valley, tmp_path):
    options = {"vary": {"gamma": [0.1]}, "out": tmp_path / "sweep.csv", "resume": True}
    np.save(tmp_path / "people.npy", np.full(12, 500.0))
    ps.sweep(valley({"initial.S": "people.npy"}, base=tmp_path), **options)
    np.save(tmp_path / "people.npy", np.full(12, 501.0))
    with pytest.raises(ps.InputError, match="different sweep"):
        ps.sweep(valley({"initial.S": "people.npy"}, base=tmp_path), **options)


def test_another_file_is_replaced_only_by_force(mixed, tmp_path):
    out = tmp_path / "notes.csv"
    out.write_text("a,b\n1,2\n")
    for options in ({}, {"resume": True}):
        with pytest.raises(ps.InputError, match="--force"):
            ps.sweep(mixed, {"beta": [1]}, out=out, **options)
    with pytest.raises(ps.InputError, match="betta"):
        ps.sweep(mixed, {"betta": [1]}, out=out, force=True)
    assert out.read_text() == "a,b\n1,2\n"
    ps.sweep(mixed, {"beta": [1]}, out=out, force=True)
    assert rows_of(out)[0]["beta"] == "1"


def test_text_is_no_formula_in_csv_and_the_dataset_can_be_stored(mixed, tmp_path):
    options = {"observe": "-mean_I", "out": tmp_path / "sweep.csv", "resume": True, "workers": 1}
    for _ in range(2):
        result = ps.sweep(mixed, {"beta": ["-gamma + 1", "gamma"]}, **options)
    first = rows_of(tmp_path / "sweep.csv")[0]
    assert first["beta"] == "'-gamma + 1"
    assert float(first["'-mean_I"]) == -float(first["mean_I"])
    dataset = ps.sweep(mixed, {"beta": [0.5, 1]}, workers=1).to_xarray()
    dataset.to_netcdf(tmp_path / "sweep.nc")
    xarray.testing.assert_equal(xarray.load_dataset(tmp_path / "sweep.nc"), dataset)
    assert len(result) == 2


def test_figures_show_the_values(mixed):
    vary = {"gamma": [0.1, 0.2], "beta": np.linspace(0, 0.6, 7)}
    result = ps.sweep(mixed, vary, observe="total_R", workers=1)
    (axes,) = result.plot().axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("beta", "total_R")
    assert [line.get_ydata().tolist() for line in axes.lines] == result["total_R"].tolist()
    axes = result.plot(kind="map").axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("gamma", "beta")
    assert axes.collections[0].get_array().T.tolist() == result["total_R"].tolist()


def test_the_command_takes_negative_starts_and_prints_json(tmp_path, capsys):
    out, figure = tmp_path / "a1.csv", tmp_path / "a1.png"
    command = ["sweep", "two-factor-taxis", "--vary", "a1=-0.01:0.06:8", "--vary", "b1=-0.06,0.02"]
    command += ["--observe", "share=total_I/(total_S + total_I)", "--out", out]
    assert cli.main([*command, "--json", "--figure", figure]) == 0
    report = json.loads(capsys.readouterr().out)
    found = {(point["a1"], point["b1"]): point for point in report["points"]}
    assert found[-0.01, -0.06]["mean_S"] == pytest.approx(0.96146, abs=2e-4)
    assert found[0.06, 0.02]["share"] == pytest.approx(1 - 0.86117 / 1.2, abs=2e-4)
    assert [float(row["mean_S"]) for row in rows_of(out)] == [p["mean_S"] for p in found.values()]
    assert figure.read_bytes().startswith(b"\x89PNG")
    assert cli.main(command) == 2
    assert "--resume" in capsys.readouterr().err
    assert cli.main([*command, "--resume"]) == 0
    assert "16 points." in capsys.readouterr().out


def test_the_command_fails_only_if_every_point_does(capsys):
    assert cli.main(["sweep", "two-factor-taxis", "--vary", "d1=-1,0.01"]) == 0
    assert "1 of 2 points failed" in capsys.readouterr().err
    assert cli.main(["sweep", "two-factor-taxis", "--vary", "d1=-1,-2"]) == 1
    assert "negative" in capsys.readouterr().err
    assert cli.main(["sweep", "two-factor-taxis", "--vary", "d1"]) == 2


WEIGHT, SETTINGS = 1, SimpleNamespace(weight=1)


class Weighted:
    weight = 1

    def __call__(self, _):
        return self.weight


@pytest.mark.parametrize(
    "observable",
    [
        lambda _: sum(WEIGHT for _ in "a"),
        lambda _: SETTINGS.weight,
        Weighted(),
        Weighted().__call__,
    ],
    ids=["comprehension", "attribute", "object", "method"],
)
def test_resuming_notices_a_changed_value_however_it_is_named(
    mixed, tmp_path, monkeypatch, observable
):
    out = tmp_path / "sweep.csv"
    options = {"observe": {"w": observable}, "out": out, "resume": True, "workers": 1}
    first = ps.sweep(mixed, {"gamma": GAMMAS[:1]}, **options)
    shallow = fingerprint(first._job, is_thorough=False)  # as the release writes it
    out.write_text(out.read_text().replace(first._fingerprint, shallow))
    for count in (2, 3):
        assert ps.sweep(mixed, {"gamma": GAMMAS[:count]}, **options)["w"].tolist() == [1] * count
    monkeypatch.setitem(globals(), "WEIGHT", 2)
    monkeypatch.setattr(SETTINGS, "weight", 2)
    monkeypatch.setattr(Weighted, "weight", 2)
    with pytest.raises(ps.InputError, match="different sweep"):
        ps.sweep(mixed, {"gamma": GAMMAS}, **options)
