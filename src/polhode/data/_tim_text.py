"""The lines of a tim file with its INCLUDEs in place."""

import re
from collections.abc import Iterator
from pathlib import Path

from polhode._errors import InputError
from polhode.data._text import MAX_BYTES, MAX_ROWS, FilePath, read_lines

MAX_INCLUDE_DEPTH = 20
MAX_INCLUDES = 10_000

INCLUDE_LINE = re.compile(r"\s*INCLUDE\s+([^#]+)(#.*)?", re.I)


def inlined_lines(lines: list[str], path: FilePath) -> list[tuple[str, str]]:
    """Each line that counts, as ("FILE, line N", text). Skipped and ended parts are gone."""
    files = size = count = 0

    def walk(lines: list[str], path: Path, parents: tuple[Path, ...]) -> Iterator[tuple[str, str]]:
        nonlocal files, size, count
        files, size, count = files + 1, size + sum(map(len, lines)), count + len(lines)
        if files > MAX_INCLUDES or size > MAX_BYTES or count > MAX_ROWS + 1:
            raise InputError(
                f"{path}: the INCLUDEs pass the limit of {MAX_INCLUDES:,} files, "
                f"{MAX_ROWS:,} lines or {MAX_BYTES / 1e6:g} MB"
            )
        skipping = False
        for number, line in enumerate(lines, 1):
            where, command = f"{path}, line {number}", line.split("#")[0].strip().upper()
            if command in ("SKIP", "NOSKIP"):
                skipping = command == "SKIP"
            elif skipping:
                continue
            elif command == "END":
                return
            elif include := INCLUDE_LINE.fullmatch(line):
                child = _locate(include[1].strip().strip("\"'"), path, parents[0], where)
                if child.resolve() in (parent.resolve() for parent in parents):
                    raise InputError(f"{where}: INCLUDE of {child} makes a cycle")
                if len(parents) > MAX_INCLUDE_DEPTH:
                    raise InputError(f"{where}: INCLUDEs nest past the limit, {MAX_INCLUDE_DEPTH}")
                yield from walk(read_lines(child), child, (*parents, child))
            else:
                yield where, line

    return list(walk(lines, Path(path), (Path(path),)))


def _locate(name: str, parent: Path, top: Path, where: str) -> Path:
    """Beside the file that includes it, or else beside the first file."""
    for folder in (parent.parent, top.parent):
        try:
            if (folder / name).is_file():
                return folder / name
        except OSError:
            continue
    raise InputError(f"{where}: the INCLUDE file {parent.parent / name} does not exist")
