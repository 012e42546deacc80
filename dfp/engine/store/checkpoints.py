"""The records of finished work, by names that any job of any run may ask for again."""

from collections.abc import Collection, Iterable

from dfp.engine.store.location import Location
from dfp.engine.store.packs import Archive, Damaged, Metadata, Packed, decoded, encoded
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
    """A record that a method was sent is `kept`, since a replay will ask for it. Others go once they are merged.

    One that no run with more samples could reuse is `spent` once its analysis has finished.
    """

    def __init__(self, location: Location) -> None:
        self.archive, self._store_name, self.damaged = Archive(location, FOLDER), location.name, 0
        self._spans: dict[str, set[Span]] = {}  # by work
        self._labels: dict[str, set[str]] = {}  # by family
        self._unchecked: set[str] = set()  # works whose records were stored by an earlier run
        self._kept: set[str] = set()
        for label in self.archive.names():
            self._list(label)
        self._unchecked.update(self._spans)

    def _about(self, label: str) -> Metadata:
        return self.archive.about(label) or {}

    def _list(self, label: str) -> None:
        work, span = parsed(label)
        self._spans.setdefault(work, set()).add(span)
        self._labels.setdefault(self._about(label)["family"], set()).add(label)

    def drop(self, labels: Iterable[str]) -> None:
        for label in list(labels):
            if about := self._about(label):
                work, span = parsed(label)
                self._spans[work].discard(span)
                self._labels[about["family"]].discard(label)
                self.archive.drop(label)

    def spans(self, work: str) -> Collection[Span]:
        """Those that are held and intact."""
        if work in self._unchecked:
            self._unchecked.remove(work)
            for span in list(self._spans[work]):
                try:
                    self.archive.read(_label(work, span))
                except Damaged:
                    self.drop([_label(work, span)])
                    self.damaged += 1
        return self._spans.get(work, ())

    def read(self, work: str, span: Span) -> Record:
        try:
            return decoded(self.archive.read(_label(work, span)))[0]
        except Damaged:
            raise RunError(
                f"a checkpoint in {self._store_name} was damaged during the run; run the same command to resume"
            ) from None

    def write(self, work: str, span: Span, record: Record, family: str, kept: bool, is_reusable: bool) -> None:
        label = _label(work, span)
        self.drop([label])
        self.archive.put(label, {"family": family, "kept": kept, "reusable": is_reusable}, encoded(record))
        self._list(label)

    def add(self, entries: Iterable[Packed]) -> None:
        """Those that were made in another process."""
        for entry in entries:
            self.drop([entry.name])
            self.archive.add(entry)
            self._list(entry.name)

    def _labels_of(self, families: Iterable[str]) -> list[str]:
        return sorted(label for family in families for label in self._labels.get(family, ()))

    def of_families(self, families: Iterable[str]) -> list[Packed]:
        """For another process."""
        labels = self._labels_of(families)
        entries = self.archive.packed(labels)
        self.damaged += len(labels) - len(entries)
        self.drop(set(labels) - {entry.name for entry in entries})
        return entries

    def bytes_of(self, families: Iterable[str]) -> int:
        return sum(map(self.archive.size, self._labels_of(families)))

    def keep(self, work: str, span: Span) -> None:
        """Keep, for this run, one that was stored as a part of something larger."""
        if (about := self._about(_label(work, span))) and not about["kept"]:
            self._kept.add(_label(work, span))

    def release(self, work: str, span: Span) -> None:
        """It is part of a larger record now."""
        label = _label(work, span)
        if label not in self._kept and not self._about(label).get("kept"):
            self.drop([label])

    def _drop_spent(self, labels: Iterable[str]) -> None:
        self.drop(label for label in labels if not self._about(label).get("reusable", True))

    def drop_spent_work(self, work: str) -> None:
        """All jobs that asked for it have finished."""
        self._drop_spent(_label(work, span) for span in self._spans.get(work, ()))

    def drop_spent(self, families: Iterable[str]) -> None:
        """The jobs of these families have finished."""
        self._drop_spent(self._labels_of(families))

    def drop_all_but(self, families: Collection[str]) -> None:
        self.drop(self._labels_of(family for family in self._labels if family not in families))

    def saved_paths(self) -> dict[str, int]:
        """How many paths are held for each family."""
        return {family: paths_held(list(labels)) for family, labels in self._labels.items() if labels}


def paths_held(labels: list[str]) -> int:
    total, reached = 0, dict[str, int]()
    for work, (start, stop) in sorted(map(parsed, labels)):
        total += max(stop - max(start, reached.get(work, 0)), 0)
        reached[work] = max(stop, reached.get(work, 0))
    return total
