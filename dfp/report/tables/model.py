"""The model as dfp understood it, in tables of text: what a user needs to catch a modelling slip."""

from typing import Any

from dfp.report.cells import TextTable

_ACTS_AS = {"force": "force", "ground": "ground acceleration"}
_SECONDS = {"period": "period (s)", "omega": "omega (rad/s)", "integration step": "integration step (s)"}


def model_tables(model: dict[str, Any], length_unit: str | None = None) -> list[TextTable]:
    """Modes, load, responses, time steps and remarks. A table with nothing to show is left out."""
    remarks: TextTable = ("Remarks", [], [[text] for text in model["remarks"]])
    tables = [_modes(model), _load(model["load"]), _responses(model), _steps(model), remarks]
    units = _SECONDS if length_unit else {}
    return [(title, [units.get(name, name) for name in headings], rows) for title, headings, rows in tables if rows]


def _number(value: float | None) -> str:
    # Adding zero turns -0.0 into 0.0.
    return "" if value is None else f"{value + 0.0:.4g}"


def _percent(share: float | None, style: str) -> str:
    return "" if share is None else f"{100 * share + 0.0:{style}} %"


def _small_motions(model: dict[str, Any]) -> str:
    return ", for small motions of the nonlinear structure" if model["linearised"] else ""


def _modes(model: dict[str, Any]) -> TextTable:
    headings = ["mode", "period", "omega", "damping ratio"]
    with_mass = any(mode["effective_mass"] is not None for mode in model["modes"])
    rows = []
    for number, mode in enumerate(model["modes"], 1):
        row = [str(number), f"{mode['period']:.5g}", f"{mode['omega']:.5g}", _percent(mode["damping"], ".3g")]
        if with_mass:
            row.append(_percent(mode["effective_mass"], ".1f"))
        rows.append(row)
    if with_mass:
        headings.append("effective mass")
        if model["mass_share"] is not None:
            rows.append(["all kept", "", "", "", _percent(model["mass_share"], ".1f")])
    return f"Modes{_small_motions(model)}", headings, rows


def _load(load: dict[str, Any]) -> TextTable:
    deviation = "unbounded (white noise)" if load["deviation"] is None else _number(load["deviation"])
    cells = {"acts as": _ACTS_AS[load["acts_as"]], "mean": _number(load["mean"]), "standard deviation": deviation}
    if load["intensity"] is not None:
        cells["intensity"] = _number(load["intensity"])
    return "Load at its strongest", list(cells), [list(cells.values())]


def _responses(model: dict[str, Any]) -> TextTable:
    rows = [
        [response["name"], *(_number(response.get(key)) for key in ("mean", "deviation", "period", "bandwidth"))]
        for response in model["responses"]
    ]
    title = f"Largest responses to that load{_small_motions(model)}"
    return title, ["response", "mean", "standard deviation", "period", "bandwidth"], rows


def _steps(model: dict[str, Any]) -> TextTable:
    judged = "in continuous time" if model["judged_every"] is None else f"every {_number(model['judged_every'])}"
    return "Time", ["integration step", "failure is judged"], [[_number(model["step"]), judged]]
