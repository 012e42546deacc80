"""Redraw the four papers' curves into a folder, and print their tables: python redraw.py FOLDER"""

import sys
from pathlib import Path

import dfp

HERE = Path(__file__).parent
PLOTS = {
    "../frame-white-noise": ["probability", "deviation", "density", "hysteresis"],  # Lyu and Chen, figures 3 to 6
    "../frame-kanai-tajimi": ["probability"],  # figure 8
    "he-2009-step": ["hazard", "probability"],
    "he-2009-pulse": ["probability"],
    "he-2007": ["probability"],
    "ren-xu-2013-linear": [],
    "ren-xu-2013-duffing": ["probability"],
}

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "figures")
folder.mkdir(parents=True, exist_ok=True)
for name, kinds in PLOTS.items():
    result = dfp.solve(dfp.load(HERE / f"{name}.toml"))
    print(result)
    for kind in kinds:
        result.plot(kind).savefig(folder / f"{Path(name).name}-{kind}.png")
    if name == "ren-xu-2013-linear":
        runs = result.dataset.final_probability.squeeze()
        for method in runs.method_name.values:
            mean, std = runs.sel(method_name=method).mean(), runs.sel(method_name=method).std(ddof=1)
            print(f"{method}: mean of the 15 runs {mean:.3e}, coefficient of variation {std / mean:.1%}")
