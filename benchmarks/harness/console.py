"""What the commands share: arguments, progress and tables."""

import argparse
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from benchmarks.problems.race import DATA_HELP, missing_data


class _HasName(Protocol):
    @property
    def name(self) -> str: ...


_Named = TypeVar("_Named", bound=_HasName)


def parser(name: str, description: str | None, quick: str) -> argparse.ArgumentParser:
    """Start the parser of ``python -m benchmarks.<name>``; ``quick`` explains ``--quick``."""
    result = argparse.ArgumentParser(
        prog=f"python -m benchmarks.{name}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    result.add_argument("--quick", action="store_true", help=quick)
    return result


def add_selection(parser: argparse.ArgumentParser) -> None:
    """Add the arguments that draw problems and choose among them."""
    parser.add_argument("--seed", type=int, default=0, help="draw of the synthetic problems")
    parser.add_argument(
        "--problems",
        type=commas,
        default=[""],
        metavar="A,B",
        help="only the problems whose name contains one of these",
    )


def add_data(parser: argparse.ArgumentParser) -> None:
    """Add the folder of real data."""
    parser.add_argument("--data", type=folder, metavar="FOLDER", help=DATA_HELP)


def add_calls_only(parser: argparse.ArgumentParser) -> None:
    """Add the switch that leaves times out."""
    parser.add_argument("--calls-only", action="store_true", help="one run each, and no times")


def add_names(
    parser: argparse.ArgumentParser, noun: str, known: Sequence[str], default: Sequence[str]
) -> None:
    """Add ``--<noun>s``, a list of some of the known names."""

    def names(text: str) -> list[str]:
        if unknown := [name for name in commas(text) if name not in known]:
            raise argparse.ArgumentTypeError(
                f"unknown {noun} {', '.join(unknown)}; choose from {', '.join(known)}"
            )
        return commas(text)

    usual = "all" if list(default) == list(known) else ",".join(default)
    explanation = f"some of {', '.join(known)}; default: {usual}"
    parser.add_argument(
        f"--{noun}s", type=names, default=list(default), metavar="A,B", help=explanation
    )


def add_problem_arguments(parser: argparse.ArgumentParser, out: str) -> None:
    """Add the arguments that choose problems, and the folder for the results."""
    add_data(parser)
    add_selection(parser)
    parser.add_argument(
        "--out", type=Path, default=Path(out), metavar="FOLDER", help=f"default: {out}"
    )


def commas(text: str) -> list[str]:
    """Split a list of names."""
    return [name.strip() for name in text.split(",")]


def matches(name: str, parts: Sequence[str]) -> bool:
    """Tell whether ``--problems`` asks for this name."""
    return any(part in name for part in parts)


def choose(
    parser: argparse.ArgumentParser, problems: Iterable[_Named], parts: Sequence[str]
) -> list[_Named]:
    """Keep the problems that ``--problems`` names, and refuse to go on with none."""
    chosen = [problem for problem in problems if matches(problem.name, parts)]
    if not chosen:
        parser.error(f"no problem's name contains {' or '.join(parts)}")
    return chosen


def report_missing_data(data: Path | None, wanted: Iterable[str] | None = None) -> None:
    """Name the data sets that cannot be run, and say where to get them."""
    missing = [name for name in missing_data(data) if wanted is None or name in wanted]
    if missing:
        print(f"Running without {', '.join(missing)}. {DATA_HELP}\n")


def progress(done: int, total: int, label: str) -> None:
    """Show on standard error which job is starting; a terminal keeps this to one line."""
    line = f"[{done + 1}/{total}] {label}"
    print(f"\033[K{line}\r" if sys.stderr.isatty() else f"{line}\n", end="", file=sys.stderr)


def announced(problems: Sequence[_Named]) -> Iterator[_Named]:
    """Go through the problems, showing progress."""
    for done, problem in enumerate(problems):
        progress(done, len(problems), problem.name)
        yield problem


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out a Markdown table: names to the left, then figures to the right."""
    lines = [header, *rows]
    first, *others = (max(3, *map(len, column)) for column in zip(*lines, strict=True))
    lines.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in others)])
    return "\n".join(
        f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, others)])} |"
        for name, *cells in lines
    )


def folder(text: str) -> Path:
    """Read the path of a folder that exists."""
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)
