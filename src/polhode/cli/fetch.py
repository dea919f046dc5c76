"""`polhode fetch`: download a pulsar's par and tim files."""

import sys
from pathlib import Path


def command(name: str, /, *, out: Path = Path(), url: str | None = None) -> None:
    """Download a pulsar's Jodrell Bank par and tim files.

    Parameters
    ----------
    name
        The pulsar, such as B1828-11.
    out
        The folder that receives NAME.tim and NAME.par.
    url
        A mirror of the archive, which holds NAME/best.par and NAME/best.tim.
    """
    from polhode.data.fetch import CREDIT, fetch

    print(*fetch(name, out, url=url), sep="\n")
    print(CREDIT, file=sys.stderr)
