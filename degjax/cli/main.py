"""The `degjax` command. Nothing slow is imported until there is work to do, so `--help` is instant."""

import argparse
import contextlib
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from degjax.cli import console, demo, interrupt
from degjax.errors import DegjaxError

_EXAMPLES = """\
to analyse your own data:
  degjax demo --copy mytest                            write a commented study to edit
  degjax run mytest/study.toml --report report.html    run it"""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from degjax.results.release import release

        print(f"degjax {release()}")
        parser.exit()


def _path(text: str) -> Path:
    if not text:
        raise argparse.ArgumentTypeError("the path is empty")
    return Path(os.path.expanduser(text))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="degjax",
        description="Accelerated degradation tests: rank models, predict life and plan the next test.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND", required=True)

    def command(name: str, purpose: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(name, help=purpose, description=purpose[0].upper() + purpose[1:] + ".")
        sub.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
        sub.add_argument("--report", type=_path, metavar="FILE.html", help="write a self-contained report")
        sub.add_argument("--save", type=_path, metavar="DIR", help="save the results there, for dj.load")
        sub.add_argument(
            "--work-order", type=_path, metavar="FILE.xlsx", help="write the plan as a workbook to fill in"
        )
        return sub

    command("run", "run a study file").add_argument(
        "study", type=_path, metavar="STUDY.toml", help="the study; `degjax demo --copy DIR` writes one"
    )
    command("demo", "run a study of the bundled LED data").add_argument(
        "--copy", type=_path, metavar="DIR", help="do not run it: write the study and its data there to edit"
    )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, 1 for an error, 2 for wrong usage, 130 for Ctrl-C.

    Without `argv` the process is the command's own, so it also takes over Ctrl-C and sets JAX's cache.
    """
    parser = _parser()
    if not (sys.argv[1:] if argv is None else argv):
        parser.print_help(sys.stderr)
        return 2
    options = parser.parse_args(argv)
    if getattr(options, "copy", None) and (
        options.json or options.report or options.save or options.work_order
    ):
        parser.error("--copy only writes the study and its data; give the other options to `degjax run`")
    try:
        if argv is None:
            interrupt.exit_at_once()
        _dispatch(options, own_process=argv is None)
    except KeyboardInterrupt:
        console.note(interrupt.MESSAGE)
        return interrupt.STATUS
    except Exception as error:
        if os.environ.get("DEGJAX_TRACEBACK"):
            raise
        console.error(_explain(error))
        return 1
    return 0


def _dispatch(options: argparse.Namespace, own_process: bool) -> None:
    if getattr(options, "copy", None):
        console.show(demo.copy(options.copy))
        return
    from degjax.cli import cache, command

    warnings = console.Warnings()
    with warnings.shown(), cache.persistent() if own_process else contextlib.nullcontext():
        study, folder = (options.study, None) if options.command == "run" else (demo.STUDY, demo.DATA.parent)
        command.run(study, folder, options, warnings)
    if options.command == "demo" and not options.json:
        console.show("To start from this study with your own data: degjax demo --copy DIR")


def _explain(error: Exception) -> str:
    if isinstance(error, DegjaxError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.strerror or error}" + (f": {str(error.filename)!r}." if error.filename else ".")
    if isinstance(error, MemoryError):
        return "There is not enough memory. Use fewer readings, draws or replicates."
    return (
        f"degjax failed in a way it does not expect ({type(error).__name__}: {error}). "
        "Set DEGJAX_TRACEBACK=1 to see where."
    )
