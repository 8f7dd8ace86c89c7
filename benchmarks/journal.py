"""Results that are written as they are found, so that a long benchmark can be stopped and resumed."""

import json
from collections.abc import Callable
from pathlib import Path

Row = dict[str, float | str]


class Journal:
    """A file with one JSON line for each finished job. Delete it to measure afresh."""

    def __init__(self, path: Path) -> None:
        self.path = path
        lines = path.read_text(encoding="utf-8").splitlines() if path.exists() else []
        self.done: dict[str, Row] = dict(json.loads(line) for line in lines if line.endswith("}]"))

    def result(self, name: str, job: Callable[[], Row]) -> Row:
        if name not in self.done:
            self.done[name] = job()
            with self.path.open("a", encoding="utf-8") as file:
                file.write("\n" + json.dumps([name, self.done[name]]))
        return self.done[name]
