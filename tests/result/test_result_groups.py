"""Results with groups, against sums of the arrays that were recorded."""

import csv
import json

import netCDF4
import numpy as np
import pde
import pytest

import pdespread as ps
from pdespread.errors import InputError, PdespreadWarning
from pdespread.result import Recorder

AXES = {"age": ["child", "=1+1", "$x^$ é"], "vaccine": ["no", "yes"]}
GRID = pde.CartesianGrid([(0, 8), (0, 3)], [4, 3])  # Each cell has the area 2.
MASK = np.arange(12).reshape(4, 3) != 5
WEST = np.arange(12).reshape(4, 3) < 6
ARROWS = {"S -> I": "S*I", "I -> R": "I"}


def record(path=None, arrows=ARROWS, axes=AXES, text=""):
    """Return a result of random frames, and those frames as [time, field, *groups, x, y]."""
    model = ps.Model(["S", "I", "R"], infected=["I"], transitions=arrows, groups=axes)
    shape = (4, 3 + len(arrows), *model.groups.shape, *GRID.shape)
    data = np.random.default_rng(1).random(shape) * MASK
    data[:, 3:] = data[:, 3:].cumsum(axis=0) - data[0, 3:]
    options = {"mask": MASK, "regions": {"west": WEST, "east": ~WEST}, "scenario_text": text}
    with Recorder(model.with_counters(), GRID, path=path, **options) as recorder:
        for t, frame in enumerate(data):
            recorder.add(t, frame)
        return recorder.finish(), data


@pytest.fixture(params=["memory", "file"])
def run(request, tmp_path):
    return record(tmp_path / "run.nc" if request.param == "file" else None)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=1e-13, atol=1e-13)


@pytest.mark.parametrize(
    ("choice", "ages", "doses"),
    [
        (None, [0, 1, 2], [0, 1]),
        ("child", [0], [0, 1]),
        ("child, $x^$ é, yes", [0, 2], [1]),
        ({"age": ["=1+1"], "vaccine": "no"}, [1], [0]),
    ],
)
def test_every_measure_adds_up_the_chosen_groups(run, choice, ages, doses):
    result, data = run
    result = result if choice is None else result.select(choice)
    fields = data[:, :, ages][:, :, :, doses].sum(axis=(2, 3))
    totals, west = 2 * fields.sum(axis=(2, 3)), 2 * fields[..., WEST].sum(axis=2)
    assert result.groups.shape == (len(ages), len(doses))
    assert (result.mask == MASK).all()
    close(result.history("I"), fields[:, 1])
    close(result.field("S -> I", 2), fields[2, 3])
    close(result.final.data, fields[-1, :3])
    close(result.totals["R"], totals[:, 2])
    close(result.means["R"], totals[:, 2] / 22)
    close(result.totals_in("west")["S"], west[:, 0])
    close(result.cumulative(), totals[:, 3])
    close(result.incidence("I -> R", region="west")[1:], np.diff(west[:, 4]))
    close(result.attack_rate(region="west"), west[-1, 3] / west[0, :3].sum())
    close(result.peak(), (totals[:, 1].argmax(), totals[:, 1].max()))
    close(result.summary()["max"]["I"], fields[-1, 1].max())
    close(result.summary()["min"]["I"], fields[-1, 1][MASK].min())
    shares = fields[0, 1][MASK] / fields[0, :3].sum(axis=0)[MASK]
    assert ((result.arrival_time(share=0.33)[MASK] == 0) == (shares >= 0.33)).all()
    with result.to_xarray() as dataset:
        close(dataset["I"].sum(["age", "vaccine"]).transpose("time", "x", "y"), fields[:, 1])


def test_names_and_splits_choose_as_select_does(run):
    result, data = run
    close(result.field("I[child,yes]", 1), data[1, 1, 0, 1])
    close(result.history("S[no]"), data[:, 0, :, 0].sum(axis=1))
    close(result.peak(["I[yes]", "R[yes]"]).total, 2 * data[:, 1:3, :, 1].sum((1, 2, 3, 4)).max())
    parts = result.select("yes").split("age")
    assert list(parts) == AXES["age"]
    close(parts["=1+1"].field("R"), data[-1, 2, 1, 1])
    close(result.split(["vaccine", "age"])["no,child"].field("R"), data[-1, 2, 0, 0])


def test_the_file_has_a_dimension_for_each_axis(run, tmp_path):
    result, data = run
    result.save(tmp_path / "copy.nc")
    with ps.open_result(tmp_path / "copy.nc").to_xarray() as dataset:
        assert dataset["I"].dims == ("time", "age", "vaccine", "y", "x")
        assert {axis: list(dataset[axis].values) for axis in AXES} == AXES
        assert dataset.pdespread_format == 2
        close(dataset["I"].fillna(0), data[:, 1].swapaxes(-1, -2))
        close(dataset["cumulative"], 2 * data[:, 3:].sum(axis=(-1, -2)))
        close(dataset["region_total"].sel(region="west"), 2 * data[:, :3][..., WEST].sum(axis=-1))


def test_a_run_without_groups_stays_format_1(tmp_path):
    record(tmp_path / "run.nc", axes=None)
    with netCDF4.Dataset(tmp_path / "run.nc") as dataset:
        assert dataset.pdespread_format == 1 and "group_axes" not in dataset.ncattrs()


def test_an_axis_may_have_the_name_of_a_variable_or_a_column(tmp_path):
    axes = {"region": ["a", "b"], "time": ["c"], "peak": ["d", "e"]}
    result, data = record(tmp_path / "run.nc", axes=axes)
    assert result.groups == ps.Model(["u"], groups=axes).groups
    with result.select("b").to_xarray() as dataset:
        assert json.loads(dataset.group_axes)["region"] == "region_"
        close(dataset["S"].fillna(0)[:, 0], data[:, 0, 1].swapaxes(-1, -2))
    assert list(result.region_table(by=list(axes)))[:4] == ["region", "region_", "time", "peak_"]


def test_resuming_gives_every_group_back_and_checks_them(tmp_path):
    _, data = record(tmp_path / "run.nc")

    def resume(axes):
        model = ps.Model(["S", "I", "R"], infected=["I"], transitions=ARROWS, groups=axes)
        options = {"mask": MASK, "regions": {"west": WEST, "east": ~WEST}}
        return Recorder.resume(tmp_path / "run.nc", model.with_counters(), GRID, **options)

    recorder, t, state, _ = resume(AXES)
    with recorder:
        assert t == 3 and (state == data[-1]).all()
        recorder.add(4, 2 * state)
        close(recorder.finish().field("I[child,no]"), 2 * data[-1, 1, 0, 0])
    for axes in (None, AXES | {"vaccine": ["yes", "no"]}, dict(reversed(AXES.items()))):
        with pytest.raises(InputError, match="the list of groups was"):
            resume(axes)


def test_tables_have_a_column_for_each_axis(run, tmp_path):
    result, data = run
    table = result.table(by_region=True, by=["age", "vaccine"])
    assert list(table)[:4] == ["time", "region", "age", "vaccine"]
    rows = (table["region"] == "east") & (table["age"] == "child") & (table["vaccine"] == "yes")
    east = 2 * data[:, :, 0, 1][..., ~WEST].sum(axis=-1)
    close(table["time"][rows], range(4))
    close(table["total_I"][rows], east[:, 1])
    close(table["new_S_to_I"][rows][1:], np.diff(east[:, 3]))

    result.region_table(tmp_path / "table.csv", by="age")
    with open(tmp_path / "table.csv", encoding="utf-8", newline="") as file:
        found = {(row["region"], row["age"]): row for row in csv.DictReader(file)}
    assert len(found) == 6
    west = 2 * data[:, :, 1][..., WEST].sum(axis=(-1, -2))
    close(float(found["west", "'=1+1"]["attack_rate"]), west[-1, 3] / west[0, :3].sum())
    close(float(found["west", "'=1+1"]["peak"]), west[:, 1].max())


@pytest.mark.parametrize(
    ("arrows", "text", "cause"),
    [
        ({"S[no] -> S[yes]": "S"}, "", r"S\[no\] -> S\[yes\]"),
        ({"R -> R[vaccine+1]": "R"}, "", r"R -> R\[vaccine\+1\]"),
        ({"-> S": "2*S[vaccine-1]"}, "transitions", "-> S"),
        ({}, '[[changes]]\noutbreak.move = "S[no] -> S[yes]"', r"S\[no\] -> S\[yes\]"),
    ],
)
def test_groups_that_exchange_people_have_no_attack_rate(arrows, text, cause):
    arrows = ARROWS | arrows
    if text == "transitions":
        text = "[model.transitions]\n" + "\n".join(f'"{k}" = "{v}"' for k, v in arrows.items())
    result, data = record(arrows=arrows, text=text)
    for label in ("no", "yes"):
        with pytest.raises(InputError, match=f"no attack rate, since '{cause}' moves people"):
            result.select(label).attack_rate()
    with pytest.warns(PdespreadWarning, match="The table has no attack_rate"):
        assert "cumulative" in result.region_table(by="vaccine")
    close(result.select("child").attack_rate(), data[-1, 3, 0].sum() / data[0, :3, 0].sum())


def test_a_case_belongs_to_the_group_that_it_enters():
    arrows = {"S[none] -> I[a]": "S*I[a]", "S[none] -> I[b]": "S*I[b]"}
    result, data = record(arrows=arrows, axes={"strain": ["none", "a", "b"]})
    # The random counters are not 0 outside "none", and all that an arrow counts enters one strain.
    close(result.select("b").cumulative(), 2 * data[:, 4].sum(axis=(1, 2, 3)))
    close(result.select("none").cumulative(), 0)
    with pytest.raises(InputError, match="no infected share"):
        result.arrival_time("I[b]")
    assert (result.arrival_time("I[b]", density=1e-9)[MASK] == 0).all()


def test_a_wrong_choice_is_named(tmp_path):
    result, _ = record()
    for call, words in [
        (lambda: result.select("chlid"), "'chlid' is not a group. Did you mean 'child'"),
        (lambda: result.select(["child"]), "Choose groups as in"),
        (lambda: result.select({"age": []}), "No group"),
        (lambda: result.select("no").field("I[yes]"), "No group"),
        (lambda: result.table(by="ages"), "'ages' is not an axis"),
        (lambda: result.peak(["I[no]", "R"]), "are in different groups"),
        (lambda: result.select("no").save(tmp_path / "part.nc"), "holds all groups"),
        (lambda: record(axes=None)[0].field("I[child]"), "The model has no groups"),
    ]:
        with pytest.raises(InputError, match=words):
            call()
    assert not list(tmp_path.iterdir())
