"""The references, which are kept in references.csv."""

import csv
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
from survey.draws import typed

from . import families

FILE = Path(__file__).with_name("references.csv")
SOURCE = "reference/splitting.py"


class Setting(NamedTuple):
    load: float  # The factor on the drawn load.
    common_load: float  # One at which failure is common.
    limits: list[float]  # The threshold of each limit.
    substeps: int  # Of the reference's moves. Failure is judged at a finer step.


class Estimate(NamedTuple):
    probability: float
    std_error: float
    replicates: int
    step_error: float  # As a share of P, from the same paths at twice the step.
    marginal_share: float  # Of P, from the lowest quarter of the last level. Near 0 if that level held all failures.
    mode_shares: list[float] | np.ndarray  # By limit and storey.


class Reference(NamedTuple):
    number: int
    setting: Setting
    estimate: Estimate

    def case(self, load: float | None = None) -> dict:
        return families.case_of(self.number, load or self.setting.load, self.setting.limits)


def read() -> dict[int, Reference]:
    references = {}
    with FILE.open(newline="") as file:
        for row in csv.DictReader(file):
            parts = [kind(*(json.loads(row[field]) for field in kind._fields)) for kind in (Setting, Estimate)]
            references[int(row["number"])] = Reference(int(row["number"]), *parts)
    return references


def _row(reference: Reference) -> list:
    probability, error, replicates, *shares = reference.estimate
    rounded = [typed(probability, 4), typed(error, 3), replicates, *(np.round(part, 4).tolist() for part in shares)]
    return [reference.number, families.family_of(reference.number), *reference.setting, *rounded, SOURCE]


def store(reference: Reference) -> None:
    references = read() | {reference.number: reference}
    partial = FILE.with_suffix(".partial")
    with partial.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["number", "family", *Setting._fields, *Estimate._fields, "source"])
        writer.writerows(_row(references[number]) for number in sorted(references))
    partial.replace(FILE)
