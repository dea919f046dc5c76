"""What tells one build of polhode from another, so that a resumed run never mixes their results."""

import hashlib
from functools import cache
from pathlib import Path

from polhode.version import __version__


@cache
def build() -> str:
    """The version and a hash of the source, since installs from git share a version."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__}+{digest.hexdigest()[:12]}"
