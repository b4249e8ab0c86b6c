"""The results of a run, with their plots and HTML pages. Importing this package imports no plotting library."""

from pathlib import Path

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.files import PathLike

PICTURES = (".png", ".svg", ".pdf")
FORMATS = (*PICTURES, ".html")


def check_format(path: PathLike, formats: tuple[str, ...] = FORMATS) -> str:
    """Return the path's suffix, after checking that it is one of `formats`."""
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise SpreadZooError(f"Cannot draw to {str(path)!r}: the name must end in one of {', '.join(formats)}.")
    return suffix
