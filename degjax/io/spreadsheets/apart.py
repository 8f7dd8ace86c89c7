"""Reading a workbook in another process.

Calamine ends the process that it runs in if it cannot have the memory it asks for, and one stray cell or one damaged
byte can make it ask for any amount. That must not take a notebook with it.
"""

import pickle
import subprocess
import sys
from pathlib import Path

from degjax.io.spreadsheets.cells import Sheet
from degjax.io.spreadsheets.reading import Refusal, Request, read_sheets

# The package's own __init__ is passed over, since it would take as long as a small workbook.
_PROGRAM = """
import gc, sys
gc.disable()
memory, package, *sys.path = sys.argv[1:]
sys.modules["degjax"] = type(sys)("degjax")
sys.modules["degjax"].__path__ = [package]
from degjax.io.spreadsheets.reading import serve
serve(int(memory))
"""


def read_apart(request: Request, most_memory: int, most_seconds: float) -> list[Sheet] | Refusal:
    if not sys.executable or getattr(sys, "frozen", False) or sys.platform == "emscripten":
        return read_sheets(request)  # there is no other Python to start
    arguments = [str(most_memory), str(Path(__file__).parents[2]), *filter(None, map(str, sys.path))]
    command = [sys.executable, "-I", "-S", "-c", _PROGRAM, *arguments]
    try:
        done = subprocess.run(command, input=pickle.dumps(request), capture_output=True, timeout=most_seconds)
    except subprocess.TimeoutExpired:
        return Refusal("damage", f"reading it had not ended after {most_seconds:.0f} s")
    if done.returncode == 0:
        return pickle.loads(done.stdout)
    if b"memory allocation" in done.stderr or b"MemoryError" in done.stderr:
        return Refusal("size")
    last = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    if last.startswith(("ImportError", "ModuleNotFoundError")):
        raise ImportError(f"Workbooks cannot be read ({last}). Install degjax again.")
    return Refusal("damage", last[:200] or f"its reader ended with status {done.returncode}")
