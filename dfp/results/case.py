"""A load case, as the store describes it."""

from copy import deepcopy
from typing import Any

from dfp.engine.plan import Plan


class StoredCase:
    """Each table is a copy, so a reader cannot change what the next one sees."""

    def __init__(self, plan: Plan, name: str) -> None:
        self._plan = plan
        self._name = name
        self._entry = plan.cases[name]

    @property
    def title(self) -> str:
        """The problem's title, or else the case's name."""
        return self._entry["title"] or self._name

    @property
    def length_unit(self) -> str | None:
        """A case that names one has its time in seconds."""
        return self._entry.get("length_unit") or self._entry["problem"].get("length_unit")

    @property
    def problem(self) -> dict[str, Any]:
        """The keys of the case file that decide the answer, without those left at their defaults."""
        return deepcopy(self._plan.problem(self._name))

    @property
    def is_annual(self) -> bool:
        """Whether it is a year of weighted load cases, so that its time is in years."""
        return "states" in self._entry["problem"]

    @property
    def coordinates(self) -> dict[str, float | str]:
        """The swept values that set this case apart."""
        return dict(self._entry["coordinates"])

    @property
    def options(self) -> dict[str, dict[str, object]]:
        """Each method's options."""
        return {method: deepcopy(job["options"]) for method, job in self._entry["jobs"].items()}
