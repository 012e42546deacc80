"""What a run into an existing store computes again or replaces, in words."""

from collections.abc import Callable, Iterator
from typing import Any

from dfp._version import BUILD
from dfp.engine.plan import Plan

Entry = dict[str, Any]


def options_changed(old: Entry, new: Entry) -> str:
    """Between two of a plan's jobs."""

    def shown(value: object) -> str:
        if value is None:
            return "the default"
        return f"{value:,}" if type(value) is int else str(value)

    pairs = {key: (old["options"].get(key), new["options"].get(key)) for key in old["options"] | new["options"]}
    return ", ".join(f"{key} from {shown(was)} to {shown(now)}" for key, (was, now) in pairs.items() if was != now)


def _of_job(old: Entry, new: Entry, outcome: Callable[[str], Entry], saved: Callable[[str], int]) -> Iterator[str]:
    if outcome(new["key"])["state"] == "damaged":
        yield "the stored result is damaged, and is computed again."
    if old["key"] == new["key"]:
        return
    is_done, is_stored = (outcome(job["key"])["state"] == "done" for job in (old, new))
    if old["family"] != new["family"] and not is_stored and (is_done or saved(old["family"])):
        made_by = outcome(old["key"]).get("versions", {}).get("dfp", "another version")
        yield (
            f"the stored work is computed again, since the numerical code of this dfp ({BUILD}), or the way it "
            f"identifies a model, differs from that which did it ({made_by}). Until this run ends, that version can "
            "still resume from it."
        )
    replaced = old if is_done else old.get("earlier")
    if replaced and replaced["key"] != new["key"]:
        changed = options_changed(replaced, new)
        what = f"the stored result ({changed})" if changed else "the stored result"
        until = "" if is_stored else ", which stays in view until the new one is done"
        back = " Running with the old options brings it back at once." if replaced["family"] == new["family"] else ""
        yield f"this run replaces {what}{until}.{back}"


def changes_between(old: Plan, new: Plan, outcome: Callable[[str], Entry], saved: Callable[[str], int]) -> list[str]:
    """`outcome` takes a job's key, and `saved` gives the paths in the checkpoints of its family."""
    cases: dict[tuple[str, str], list[str]] = {}
    for case, entry in new.cases.items():
        for method, job in entry["jobs"].items():
            if stored := old.cases.get(case, {}).get("jobs", {}).get(method):
                for text in _of_job(stored, job, outcome, saved):
                    cases.setdefault((method, text), []).append(case)
    return [
        f"{method} on {names[0]}{f' and {len(names) - 1:,} more' if names[1:] else ''}: {text}"
        for (method, text), names in cases.items()
    ]
