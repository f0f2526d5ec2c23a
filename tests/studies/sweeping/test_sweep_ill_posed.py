import pytest

import pdespread as ps
from pdespread.studies.sweeping.point_runs import verdict


def test_an_ill_posed_point_is_told_from_other_failures(mixed):
    mixed = mixed.with_overrides({"model.fluxes.I": "-(d - I)*grad(I)"})
    vary = {"d": [0.25, 1], "initial.I": ["0.5", "ill-posed/ill-posed.npy"]}
    with pytest.warns(ps.PdespreadWarning, match="3 of 4 points failed"):
        result = ps.sweep(mixed, vary, observe="mean_I", until=0.1, workers=1)
    assert result["status"].tolist() == [["failed", "failed"], ["ok", "failed"]]
    words = map(verdict, result["status"].ravel(), result["note"].ravel())
    assert list(words) == ["ill-posed", "failed", "ok", "failed"]

    for kind in ("lines", "map"):
        figure = result.plot(kind=kind)
        (legend,) = figure.legends
        markers = {key.get_label(): key.get_marker() for key in legend.legend_handles}
        marked = {line.get_marker(): line.get_xdata().tolist() for line in figure.axes[0].lines}
        assert marked[markers["ill-posed"]] == [0.25]
        assert marked[markers["failed"]] == [0.25, 1]
