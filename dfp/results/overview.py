"""The stored overview of a model: its modes, its load and its responses.

It is a `ModelSummary` as a reader finds it: an old store may lack any of its keys.
"""

from collections.abc import Mapping
from typing import TypedDict, cast

from dfp.dynamics.inspection.summary import LoadOutline as LoadOutline
from dfp.dynamics.inspection.summary import LoadSummary, ModeShapes, ModeSummary, ResponseSummary, SimulatedSummary


class ModelOverview(TypedDict, total=False):
    """Empty in a store of format 1, and until an analysis has finished."""

    modes: list[ModeSummary]
    mass_share: float | None
    shapes: ModeShapes
    load: LoadSummary
    outline: LoadOutline | None
    responses: list[ResponseSummary]
    simulated: SimulatedSummary
    linearised: bool
    step: float
    judged_every: float | None  # the interval between observation times; None in continuous time
    remarks: list[str]


def as_overview(data: Mapping[str, object]) -> ModelOverview:
    """The one place where the JSON is taken to have this layout."""
    return cast(ModelOverview, data)
