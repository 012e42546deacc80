"""The records of finished work, by names that any job of any run may ask for again."""

from collections.abc import Collection

from dfp.engine.store.location import Location
from dfp.engine.store.packs import Archive, Damaged, decoded, encoded
from dfp.errors import RunError
from dfp.methods.work import Record

FOLDER = "checkpoints"
Span = tuple[int, int]  # of paths
WHOLE: Span = (0, 0)  # stands for a call's record


def _label(work: str, span: Span) -> str:
    return f"{work}-{span[0]}-{span[1]}"


def parsed(label: str) -> tuple[str, Span]:
    work, start, stop = label.rsplit("-", 2)
    return work, (int(start), int(stop))


class Checkpoints:
    """A record that a method was sent is `kept`, since a replay will ask for it. Others go once they are merged."""

    def __init__(self, location: Location) -> None:
        self.archive, self._store_name, self.damaged = Archive(location, FOLDER), location.name, 0
        self._unchecked: dict[str, list[Span]] = {}
        self._spans: dict[str, set[Span]] = {}
        self._kept: set[str] = set()
        for work, span in map(parsed, self.archive.names()):
            self._unchecked.setdefault(work, []).append(span)

    def spans(self, work: str) -> Collection[Span]:
        """Those that are held and intact."""
        for span in self._unchecked.pop(work, ()):
            try:
                self.archive.read(_label(work, span))
                self._spans.setdefault(work, set()).add(span)
            except Damaged:
                self.archive.drop(_label(work, span))
                self.damaged += 1
        return self._spans.get(work, ())

    def read(self, work: str, span: Span) -> Record:
        try:
            return decoded(self.archive.read(_label(work, span)))[0]
        except Damaged:
            raise RunError(
                f"a checkpoint in {self._store_name} was damaged during the run; run the same command to resume"
            ) from None

    def write(self, work: str, span: Span, record: Record, family: str, kept: bool) -> None:
        self.archive.put(_label(work, span), {"family": family, "kept": kept}, encoded(record))
        self._spans.setdefault(work, set()).add(span)

    def keep(self, work: str, span: Span) -> None:
        """Keep, for this run, one that was stored as a part of something larger."""
        if (about := self.archive.about(_label(work, span))) and not about["kept"]:
            self._kept.add(_label(work, span))

    def release(self, work: str, span: Span) -> None:
        """It is part of a larger record now."""
        label = _label(work, span)
        if label not in self._kept and not (self.archive.about(label) or {}).get("kept"):
            self.archive.drop(label)
            self._spans[work].discard(span)

    def drop_all_but(self, families: Collection[str]) -> None:
        for label in self.archive.names():
            if (self.archive.about(label) or {}).get("family") not in families:
                self.archive.drop(label)

    def saved_paths(self) -> dict[str, int]:
        """How many paths are held for each family."""
        labels: dict[str, list[str]] = {}
        for label in self.archive.names():
            labels.setdefault((self.archive.about(label) or {})["family"], []).append(label)
        return {family: paths_held(of_family) for family, of_family in labels.items()}


def paths_held(labels: list[str]) -> int:
    total, reached = 0, dict[str, int]()
    for work, (start, stop) in sorted(map(parsed, labels)):
        total += max(stop - max(start, reached.get(work, 0)), 0)
        reached[work] = max(stop, reached.get(work, 0))
    return total
