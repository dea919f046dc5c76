"""Columns of numbers on standard output."""

import sys
from collections.abc import Mapping
from typing import Any


def print_csv(columns: Mapping[str, Any]) -> None:
    """Print named arrays as CSV, with every digit of each number."""
    print(",".join(columns))
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    sys.stdout.writelines(",".join(map(repr, row)) + "\n" for row in rows)
