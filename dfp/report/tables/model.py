"""The model as dfp understood it, in tables of text: what a user needs to catch a modelling error."""

from dfp.report.cells import TextTable
from dfp.report.wording import Wording
from dfp.results.overview import ModelOverview

_IN_SECONDS = {"period": "period (s)", "omega": "omega (rad/s)", "integration step": "integration step (s)"}


def model_tables(wording: Wording) -> list[TextTable]:
    """Modes, load, responses, time steps and remarks. A table with nothing to show is left out."""
    model = wording.model
    remarks = TextTable("Remarks", [], [[text] for text in model["remarks"]])
    tables = [_mode_table(model), _load_table(wording), _response_table(wording), _time_table(wording), remarks]
    with_units = _IN_SECONDS if wording.time_unit else {}
    return [
        table._replace(headings=[with_units.get(heading, heading) for heading in table.headings])
        for table in tables
        if table.rows
    ]


def _number(value: float | None) -> str:
    # Adding zero turns -0.0 into 0.0.
    return "" if value is None else f"{value + 0.0:.4g}"


def _percent(share: float | None, style: str) -> str:
    return "" if share is None else f"{100 * share + 0.0:{style}} %"


def _small_motions(model: ModelOverview) -> str:
    return ", for small motions of the nonlinear structure" if model["linearised"] else ""


def _mode_table(model: ModelOverview) -> TextTable:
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
    return TextTable(f"Modes{_small_motions(model)}", headings, rows)


def _load_table(wording: Wording) -> TextTable:
    load = wording.model["load"]
    cells = {
        "acts as": wording.load_quantity,
        "mean": _number(load["mean"]),
        "standard deviation": _number(load["deviation"]) or "unbounded (white spectrum)",
    }
    if load["intensity"] is not None:
        cells["intensity"] = _number(load["intensity"])
    return TextTable("Load at its strongest", list(cells), [list(cells.values())])


def _linearisation_note(model: ModelOverview) -> str:
    outline = model.get("outline")
    has_powers = outline is not None and any(outline["polynomial"][2:])
    return " (linearised: the real response may differ)" if model["linearised"] or has_powers else ""


def _simulated_table(wording: Wording) -> TextTable:
    """With three digits, which is more than so few paths give."""
    simulated = wording.model["simulated"]
    rows = []
    for response in simulated["responses"]:
        values = [response["mean"], response["deviation"], response["period"], response["peak"]]
        cells = [_number(None if value is None else float(f"{value:.3g}")) for value in values]
        rows.append([wording.response_name(response["name"]), *cells])
    paths = "1 trial path" if simulated["paths"] == 1 else f"{simulated['paths']} trial paths"
    headings = ["response", "mean", "standard deviation", "period", "median peak"]
    return TextTable(f"Largest responses to that load, in {paths} of the nonlinear problem", headings, rows)


def _response_table(wording: Wording) -> TextTable:
    if "simulated" in wording.model:
        return _simulated_table(wording)
    rows = []
    for response in wording.model["responses"]:
        values = [response["mean"], response["deviation"], response["period"], response.get("bandwidth")]
        rows.append([wording.response_name(response["name"]), *map(_number, values)])
    title = f"Largest responses to that load{_small_motions(wording.model)}{_linearisation_note(wording.model)}"
    return TextTable(title, ["response", "mean", "standard deviation", "period", "bandwidth"], rows)


def _time_table(wording: Wording) -> TextTable:
    interval = wording.model["judged_every"]
    observations = "continuous" if interval is None else f"every {wording.seconds(_number(interval))}"
    return TextTable(
        "Time", ["integration step", "observation times"], [[_number(wording.model["step"]), observations]]
    )
