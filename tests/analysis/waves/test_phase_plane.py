import math

import numpy as np
import pytest
import sympy
from scipy import integrate

from pdespread import InputError
from pdespread.analysis import PhasePlane
from pdespread.model import symbol

u, p, gamma, v = map(symbol, ["u", "p", "gamma", "v"])
PAPER = PhasePlane(gamma=0.25, speed=1.25)
PLANES = [(0.25, 1.25), (0.25, 1.0), (0.3, 2 * math.sqrt(0.3)), (1e-6, 0.5), (400, 90)]


def abel(share, slope, plane):
    """Equation (24), as printed."""
    top = share * (1 - share) - plane.speed * slope - plane.gamma * slope**2
    return top / (plane.gamma * (2 * share - 1) * slope)


def test_system_is_the_printed_one():
    printed = (u * (1 - u) - v * p - gamma * p**2) / (gamma * (2 * u - 1))
    assert PAPER.system[0] == p
    assert sympy.cancel(PAPER.system[1] - printed) == 0


@pytest.mark.parametrize(
    ("variance", "speed", "origin", "end"),
    [
        (0.25, 0.75, "unstable focus", "stable focus"),
        (0.25, 1.25, "unstable node", "stable node"),
        (0.3, 2 * math.sqrt(0.3), "unstable node", "stable node"),
        (0.3, 2 * math.sqrt(0.3) - 1e-9, "unstable focus", "stable focus"),
        (2, -5, "stable node", "unstable node"),
        (2, 0, "centre", "centre"),
    ],
)
def test_singular_points(variance, speed, origin, end):
    points = PhasePlane(gamma=variance, speed=speed).singular_points
    root = math.sqrt(speed**2 + variance)
    upper, lower = (root - speed) / (2 * variance), -(root + speed) / (2 * variance)
    assert [point.u for point in points] == pytest.approx([0, 1, 0.5, 0.5], abs=1e-15)
    assert [point.p for point in points] == pytest.approx([0, 0, upper, lower], rel=1e-13)
    assert [point.kind for point in points] == [origin, end, "saddle", "saddle"]


@pytest.mark.parametrize(
    ("slope", "kind"),
    [
        (0, "ellipse"),
        (-1.999, "ellipse"),
        (2, "parabola"),
        (-2, "parabola"),
        (3, "hyperbola"),
        (math.sqrt(29), "line pair"),
        (8, "hyperbola"),
        (math.inf, "line pair"),
    ],
)
def test_isoclines(slope, kind):
    isocline = PAPER.isocline(slope)
    assert isocline.kind == kind
    for point in PAPER.singular_points:
        assert isocline.expression.subs({u: point.u, p: point.p}) == pytest.approx(0, abs=1e-12)
    if math.isfinite(slope):
        for root in sympy.Poly(isocline.expression.subs(u, 0.2), p).nroots():
            assert abel(0.2, float(root), PAPER) == pytest.approx(slope, abs=1e-10)


@pytest.mark.parametrize(("variance", "speed"), PLANES)
@pytest.mark.parametrize("strength", [None, 0.001, 0.5, 0.999])
def test_waves_join_the_two_states_and_balance(variance, speed, strength):
    plane = PhasePlane(gamma=variance, speed=speed)
    wave = plane.shock_wave(strength) if strength else plane.smooth_wave()
    assert 0 < wave.u[0] < 1e-6 and 0 < 1 - wave.u[-1] < 1e-6
    assert np.all(np.diff(wave.xi) > 0) and np.all(np.diff(wave.u) >= 0)
    # Integrating (21) over the line gives v = ∫u(1 − u) dξ + γ∫p du.
    finite = np.isfinite(wave.p)
    sources = integrate.trapezoid(wave.u * (1 - wave.u), wave.xi)
    steepness = variance * integrate.trapezoid(wave.p[finite], wave.u[finite])
    assert sources + steepness == pytest.approx(speed, rel=5e-4)


def test_smooth_wave_agrees_with_a_power_series():
    offset, terms = symbol("z"), []
    series = sympy.Float((math.sqrt(1.25**2 + 0.25) - 1.25) / 0.5)
    for power in range(2, 14, 2):
        terms.append(sympy.Dummy())
        trial = series + terms[-1] * offset**power
        residual = (
            0.25 - offset**2 - 1.25 * trial - trial**2 / 4 - offset * trial * trial.diff(offset) / 2
        )
        (value,) = sympy.solve(sympy.expand(residual).coeff(offset, power), terms[-1])
        series = trial.subs(terms[-1], value)
    slope = sympy.lambdify(offset, series)
    wave = PAPER.smooth_wave()
    near = np.flatnonzero(np.abs(wave.u - 0.5) < 0.1)
    assert wave.p[near] == pytest.approx(slope(wave.u[near] - 0.5), rel=1e-7)
    for index in near[[0, -1]]:
        distance = integrate.quad(lambda z: 1 / slope(z), 0, wave.u[index] - 0.5)[0]
        assert wave.xi[index] == pytest.approx(distance, rel=1e-7)
    assert wave.p.max() == pytest.approx(slope(0), rel=1e-9)


def test_fast_wave_tends_to_the_logistic_curve():
    wave = PhasePlane(gamma=0.25, speed=100).smooth_wave()
    assert wave.u == pytest.approx(1 / (1 + np.exp(-wave.xi / 100)), abs=1e-5)


def test_shock_follows_abels_equation_and_has_a_vertical_tangent():
    wave = PAPER.shock_wave((0.6, 0.2))
    start, end = np.searchsorted(wave.u, [0.499, 0.05])
    check = integrate.solve_ivp(
        abel, wave.u[[start, end]], [wave.p[start]], args=(PAPER,), rtol=1e-11, atol=0
    )
    assert check.y[0, -1] == pytest.approx(wave.p[end], rel=1e-6)
    assert wave.p[wave.xi == 0] == math.inf
    heights = []
    for side in (-1, 1):
        near = (side * (wave.u - 0.5) > 0) & (np.abs(wave.u - 0.5) < 1e-8)
        power = np.polyfit(np.log(np.abs(wave.xi[near])), np.log(np.abs(wave.u[near] - 0.5)), 1)[0]
        assert power == pytest.approx(2 / 3, abs=1e-3)
        heights.append(wave.p[near].max())
    assert heights[0] / heights[1] == pytest.approx(3, rel=1e-4)


def test_no_stronger_shock_stays_positive():
    wave = PAPER.shock_wave(0.999)
    at = np.searchsorted(wave.u, 0.4)
    assert PAPER.integral_curve(wave.u[at], wave.p[at]).u.min() > 0
    assert PAPER.integral_curve(wave.u[at], 1.02 * wave.p[at]).u.min() < -1e-3


def test_negative_speed_mirrors_the_wave():
    wave, mirrored = PAPER.smooth_wave(), PhasePlane(gamma=0.25, speed=-1.25).smooth_wave()
    assert np.interp(-wave.xi, mirrored.xi, mirrored.u) == pytest.approx(wave.u)
    assert mirrored.p.max() < 0


def test_slow_curves_wind_through_negative_shares():
    plane = PhasePlane(gamma=0.25, speed=0.75)
    assert plane.integral_curve(0.4, plane.singular_points[2].p).u.min() < -1e-3
    for wave in (plane.smooth_wave, plane.shock_wave):
        with pytest.raises(InputError, match="at least 2√gamma = 1"):
            wave()


@pytest.mark.parametrize(
    "call",
    [
        lambda: PhasePlane(gamma=0, speed=1),
        lambda: PhasePlane(gamma="0.25", speed=1),
        lambda: PhasePlane(gamma=1, speed=math.nan),
        lambda: PhasePlane(gamma=1, speed=1e4),
        lambda: PAPER.shock_wave(1),
        lambda: PAPER.shock_wave((0.1, 0.2, 0.3)),
        lambda: PAPER.isocline(math.nan),
        lambda: PAPER.integral_curve(0.5, 1),
        lambda: PAPER.plot(window=(0, 1)),
    ],
)
def test_bad_input(call):
    with pytest.raises(InputError):
        call()


def test_figures(tmp_path):
    portrait = PAPER.plot(tmp_path / "portrait.png").axes[0]
    assert len(portrait.lines) > 30
    isoclines = PAPER.plot(tmp_path / "isoclines.svg", isoclines=[0, 2]).axes[0]
    labels = [text.get_text() for text in isoclines.get_legend().get_texts()]
    assert labels == ["c = 0, ellipse", "c = 2, parabola"]
    wave = PAPER.shock_wave()
    assert np.array_equal(wave.plot(tmp_path / "wave.png").axes[1].lines[0].get_ydata(), wave.u)
    with pytest.raises(InputError, match="force"):
        wave.plot(tmp_path / "wave.png")
