"""The bundled studies: a simulated test, and the data of three papers."""

import os
import tomllib
from pathlib import Path

from degjax.cli.spelling import typed
from degjax.errors import DegjaxError
from degjax.results.atomic import WRITING

DATA = Path(__file__).parents[1] / "datasets"
#: The first is the default.
EXAMPLES = ("simulated", "yan", "limon", "shemehsavar")


def study(example: str) -> Path:
    return Path(__file__).with_name("examples") / f"{example}.toml"


def copy(example: str, folder: Path) -> str:
    """Write the study and its data to `folder`, both or neither, and say how to go on."""
    data = DATA / tomllib.loads(study(example).read_text("utf-8"))["data"]["file"]
    targets = {study(example): folder / "study.toml", data: folder / data.name}
    if taken := [repr(str(target)) for target in targets.values() if os.path.lexists(target)]:
        raise DegjaxError(
            f"Nothing was copied, so as not to overwrite {' and '.join(taken)}. Give another folder."
        )
    written = []
    with WRITING:
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for source, target in targets.items():
                with target.open("xb") as file:
                    written.append(target)
                    file.write(source.read_bytes())
        except OSError as error:
            for target in written:
                target.unlink()
            raise DegjaxError(
                f"Cannot write to the folder {str(folder)!r}: {error.strerror}. Give another folder."
            ) from error
    copied, readings = targets.values()
    command = typed(["degjax", "run", str(copied), "--report", str(folder / "report.html")])
    return f"Wrote {copied} and {readings}. Edit the study for your own data, then:\n  {command}"
