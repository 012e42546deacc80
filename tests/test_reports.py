import csv
import math
import os
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy import special
from support import cli, example, missing, oscillator

import dfp
from dfp.report import fragility

HOSTILE = "=1+1 <script>document.title='ran'</script> $\\frac$ [bold]../é"


def lognormal_curve(intensity, hazard=None):
    p = special.ndtr(np.log(intensity / 2.0) / 0.4)
    points = [
        (x, dfp.Row("a", "m", 1.0, y, 0.01 * y * (1 - y), 1, "ok", y, y, False))
        for x, y in zip(intensity, p, strict=True)
    ]
    return fragility._curve("", "excitation.intensity", points, hazard)


def test_the_fit_and_the_annual_rate_match_the_closed_form():
    x = np.geomspace(0.05, 100, 9)
    curve = lognormal_curve(np.geomspace(0.3, 8, 7), np.column_stack([x, 1e-3 * x**-2.5]))
    assert (curve.median, curve.dispersion) == pytest.approx((2.0, 0.4))
    assert curve.annual_rate == pytest.approx(1e-3 * 2.0**-2.5 * math.exp((2.5 * 0.4) ** 2 / 2), rel=1e-3)
    assert 0 < curve.annual_rate_error < 0.01 * curve.annual_rate
    assert not curve.warnings


def test_a_short_sweep_and_a_short_hazard_curve_are_warned_of():
    x = np.geomspace(0.05, 1.5, 9)
    curve = lognormal_curve(np.array([0.3, 0.5]), np.column_stack([x, 1e-3 * x**-2.5]))
    assert len(curve.warnings) == 2


def test_fragility_from_a_sweep():
    sweep = {"excitation.intensity": [0.1, 0.2, 0.4, 0.8, 1.6, 3.2], "structure.zeta": [0.1, 0.2]}
    result = dfp.solve(oscillator(sweep=sweep), "monte-carlo", out="a.zarr")
    light, heavy = result.fragility()
    assert light.median < heavy.median
    np.testing.assert_allclose(light.fitted(light.intensity), light.probability, atol=0.03)
    Path("swapped.csv").write_text("annual rate,x\n1e-2,0.05\n1e-7,20\n")
    with pytest.raises(dfp.InputError, match="intensities first"):
        result.fragility(hazard="swapped.csv")
    Path("hazard.csv").write_text("x;rate\n0,05;1e-2\n1;1e-4\n20;1e-7\n")
    assert (
        f"{result.fragility(hazard='hazard.csv')[0].annual_rate:.3e}"
        in cli("fragility", "a.zarr", "--hazard", "hazard.csv").stdout
    )
    assert cli("report", "a.zarr", "--hazard", "hazard.csv").exit_code == 0
    assert "Fragility over excitation.intensity" in Path("a.html").read_text()


def test_users_text_stays_text():
    problem = oscillator(title=HOSTILE + "\x1b[2J", cases={HOSTILE: {}, "b": {"seed": 1}})
    result = dfp.solve(problem, "poisson", out="a.zarr")
    assert {path.name for path in Path().iterdir()} <= {"a.zarr", ".a.zarr.lock"}
    assert "\x1b" not in repr(result)
    assert "[bold]" in repr(result)
    assert "<script>" not in result._repr_html_()
    result.to_csv("a.csv")
    with Path("a.csv").open(encoding="utf-8-sig") as file:
        first = next(csv.DictReader(file))
    assert (first["case"], float(first["probability"])) == (f"'{HOSTILE}", result.rows[0].probability)
    result.to_csv("curves.csv", curves=True)
    assert len(Path("curves.csv").read_text().splitlines()) == 1 + 2 * 201


def test_a_plot_without_data_says_so():
    result = dfp.solve(oscillator(), "poisson")
    assert result.plot("hazard")._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(dfp.InputError, match="no method in this result gives drift"):
        result.plot("drift")


def test_the_report_renders_in_chromium():
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or missing("chromium")
    dfp.solve(example("frame-white-noise", title=HOSTILE), samples=800).report("a.html")
    page = Path("a.html").read_text()
    assert not re.search(r'(src|href)="(?!data:)', page)
    probe = (
        "<script>onload = () => document.body.append('widths ', [...document.images].map(i => i.naturalWidth))</script>"
    )
    Path("probed.html").write_text(page + probe)
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags = [*flags.split(), "disable-sync", "host-resolver-rules=MAP * ~NOTFOUND", "user-data-dir=profile", "dump-dom"]
    flags += ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *(f"--{flag}" for flag in flags), Path("probed.html").resolve().as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert "<title>=1+1 &lt;script&gt;" in shown
    assert re.search(r"widths (\d[\d,]*)", shown)[1].split(",") == ["975"] * 6
