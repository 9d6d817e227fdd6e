"""What the commands share: arguments, progress and tables."""

import argparse
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.problems.problem import Problem
from benchmarks.problems.race import DATA_HELP, missing_data


def parser(name: str, description: str | None, quick: str) -> argparse.ArgumentParser:
    """Start the parser of ``python -m benchmarks.<name>``; ``quick`` explains ``--quick``."""
    result = argparse.ArgumentParser(
        prog=f"python -m benchmarks.{name}",
        description=description,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    result.add_argument("--quick", action="store_true", help=quick)
    return result


def add_problem_arguments(parser: argparse.ArgumentParser, out: str) -> None:
    """Add the arguments that choose problems, and the folder for the results."""
    parser.add_argument("--data", type=_folder, metavar="FOLDER", help=DATA_HELP)
    parser.add_argument("--seed", type=int, default=0, help="draw of the synthetic problems")
    parser.add_argument(
        "--problems",
        type=commas,
        default=[""],
        metavar="A,B",
        help="only the problems whose name contains one of these",
    )
    parser.add_argument(
        "--out", type=Path, default=Path(out), metavar="FOLDER", help=f"default: {out}"
    )


def commas(text: str) -> list[str]:
    """Split a list of names."""
    return [name.strip() for name in text.split(",")]


def choose(
    parser: argparse.ArgumentParser, problems: Iterable[Problem], parts: Sequence[str]
) -> list[Problem]:
    """Keep the problems that ``--problems`` names, and refuse to go on with none."""
    chosen = [problem for problem in problems if any(part in problem.name for part in parts)]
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


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Lay out a Markdown table: names to the left, then figures to the right."""
    lines = [header, *rows]
    first, *others = (max(3, *map(len, column)) for column in zip(*lines, strict=True))
    lines.insert(1, ["-" * first, *("-" * (width - 1) + ":" for width in others)])
    return "\n".join(
        f"| {' | '.join([name.ljust(first), *map(str.rjust, cells, others)])} |"
        for name, *cells in lines
    )


def _folder(text: str) -> Path:
    if not Path(text).is_dir():
        raise argparse.ArgumentTypeError(f"{text} is not a folder")
    return Path(text)
