"""What `status` says of the files of ours that hold no single run. See docs/file-format.md."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path

from araco_opt._saving import lines
from araco_opt._saving.lines import Record
from araco_opt._words import counted

_WRITERS = {
    "experiment": "repeat",
    "comparison": "compare",
    "search": "AracoSearchCV",
    "benchmark": "araco_opt.benchmarks",
}


@dataclass
class OtherFile:
    """`counts` says how many it holds of each thing, such as "run"."""

    path: Path
    kind: str
    counts: dict[str, int]

    @classmethod
    def at(cls, path: Path) -> OtherFile | None:
        """Return None for a study file, a run's file, and anything unknown."""
        with path.open("rb") as file:
            kind = lines.kind_of(file.read(200))
        if kind not in _WRITERS:
            return None
        _, *records = lines.read(path, kind)
        with lines.interpreting(path):
            return cls(path, kind, _counts(kind, records))

    def as_text(self) -> str:
        holds = ", ".join(counted(count, noun) for noun, count in self.counts.items())
        return f"{self.path} is a checkpoint of {_WRITERS[self.kind]}. It holds {holds}."

    def as_json(self) -> str:
        counts = {f"{noun}s".replace(" ", "_"): count for noun, count in self.counts.items()}
        return json.dumps({"kind": self.kind, **counts}, indent=2)


def _counts(kind: str, records: list[Record]) -> dict[str, int]:
    """A run may have several lines, of which the last counts."""
    if kind == "search":
        candidates = sum(len(each["drawn"]) for each in records)
        return {"candidate": candidates, "fit": sum(len(each["fits"]) for each in records)}
    if kind == "comparison":
        runs = {(*each["series"], each["seed"]) for each in records if "seed" in each}
        problems, methods = ({each["series"][part] for each in records} for part in (0, 1))
        return {"problem": len(problems), "method": len(methods), "finished run": len(runs)}
    key = "run" if kind == "experiment" else "key"
    return {"finished run": len({each[key] for each in records})}
