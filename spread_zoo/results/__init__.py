"""Fronts, and their pictures and pages. Importing this package does not import a plotting library."""

from pathlib import Path

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.files import PathLike

PICTURES = (".png", ".svg", ".pdf")
FORMATS = (*PICTURES, ".html")


def check_format(path: PathLike, formats: tuple[str, ...] = FORMATS) -> str:
    """The path's suffix, if it is one that can be drawn."""
    suffix = Path(path).suffix.lower()
    if suffix not in formats:
        raise SpreadZooError(f"Cannot draw to {str(path)!r}: the name must end in one of {', '.join(formats)}.")
    return suffix
