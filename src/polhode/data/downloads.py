"""Files that PINT or astropy has downloaded before."""

from pathlib import Path


def cached_file(name: str) -> Path | None:
    """The file of this name in astropy's download cache. Opens no connection."""
    from astropy.utils.data import cache_contents

    found = sorted(item for item in cache_contents().items() if item[0].endswith(f"/{name}"))
    return Path(found[0][1]) if found else None
