"""The `degjax` command. Nothing slow is imported until there is work to do, so `--help` is instant."""

import argparse
import contextlib
import os
import sys
from collections.abc import Sequence

from degjax.cli import console, demo, flags, interrupt, spelling
from degjax.errors import DegjaxError

_EXAMPLES = """\
to begin:
  degjax demo                                                                see it work on simulated data
  degjax analyse leds.xlsx --threshold 70% --use 35C --report report.html    analyse your own"""
_NEXT = """\
With your own file:   degjax analyse FILE --threshold 70% --use 35C --report report.html
To edit this study:   degjax demo {}--copy DIR"""


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object, **__: object) -> None:
        from degjax.results.release import release

        print(f"degjax {release()}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="degjax",
        description="Accelerated degradation tests: predict life, and plan the next test.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND", required=True)

    def command(name: str, purpose: str, *aliases: str, epilog: str | None = None) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            name,
            aliases=aliases,
            help=purpose,
            description=purpose[0].upper() + purpose[1:] + ".",
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        sub.set_defaults(command=name, copy=None, work_order=None, write_study=None)
        sub.add_argument("--report", type=flags.path, metavar="FILE.html", help="write a page to hand on")
        sub.add_argument("--json", action="store_true", help="print one JSON object in place of the text")
        sub.add_argument("--save", type=flags.path, metavar="DIR", help="save the results there, for dj.load")
        return sub

    analyse = command(
        "analyse", "give the life that a file of readings shows", "analyze", epilog=flags.EXAMPLES
    )
    analyse.usage = "degjax analyse FILE --threshold READING [--use LEVEL] [--report FILE.html] [options]"
    analyse.add_argument(
        "--write-study",
        type=flags.path,
        metavar="STUDY.toml",
        help="write the study file that this amounts to",
    )
    flags.add_to(analyse)
    run = command("run", "run a study file, which can also name models, priors and a plan")
    run.add_argument(
        "study", type=flags.path, metavar="STUDY.toml", help="`degjax demo --copy DIR` writes one"
    )
    shown = command("demo", "run a bundled study: a simulated test, or the data of a paper")
    shown.add_argument(
        "example", nargs="?", choices=demo.EXAMPLES, default=demo.EXAMPLES[0], help="which one"
    )
    shown.add_argument(
        "--copy",
        type=flags.path,
        metavar="DIR",
        help="do not run it: write the study and its data there to edit",
    )
    for each in (run, shown):
        each.add_argument(
            "--work-order",
            type=flags.path,
            metavar="FILE.xlsx",
            help="write the plan as a workbook to fill in",
        )
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status: 0, 1 for an error, 2 for wrong usage, 130 for Ctrl-C.

    Without `argv` the process is the command's own, so it also takes over Ctrl-C and sets JAX's cache.
    """
    parser = _parser()
    if not (words := list(sys.argv[1:] if argv is None else argv)):
        parser.print_help(sys.stderr)
        return 2
    options = parser.parse_args(words, argparse.Namespace(typed=spelling.typed(["degjax", *words])))
    if options.copy and (options.json or options.report or options.save or options.work_order):
        parser.error("--copy only writes the study and its data; give the other options to `degjax run`")
    with spelling.as_flags(options.command == "analyse"):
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
    if options.copy:
        console.show(demo.copy(options.example, options.copy))
        return
    from degjax.cli import cache, command

    warnings = console.Warnings()
    with warnings.shown(), cache.persistent() if own_process else contextlib.nullcontext():
        if options.command == "analyse":
            command.analyse(options, warnings)
        elif options.command == "run":
            command.run(options.study, None, options, warnings)
        else:
            command.run(demo.study(options.example), demo.DATA, options, warnings)
    if options.command == "demo" and not options.json:
        console.show(_NEXT.format(f"{options.example} " * (options.example != demo.EXAMPLES[0])))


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
