"""The bundled study."""

import os
import shlex
import subprocess
from pathlib import Path

from degjax.errors import DegjaxError
from degjax.results.atomic import WRITING

STUDY = Path(__file__).with_name("study.toml")
DATA = Path(__file__).parents[1] / "datasets" / "led_step_stress.csv"


def copy(folder: Path) -> str:
    """Write the study and its data to `folder`, both or neither, and say how to go on."""
    targets = {source: folder / source.name for source in (STUDY, DATA)}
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
    command = ["degjax", "run", str(targets[STUDY]), "--report", str(folder / "report.html")]
    typed = subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command)
    return f"Wrote {targets[STUDY]} and {targets[DATA]}. Edit the study for your own data, then:\n  {typed}"
