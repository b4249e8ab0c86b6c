"""Write a folder with one file for each design. An earlier export is replaced, and no other file is touched."""

import re
from pathlib import Path

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.destinations import can_create, check_replaceable, is_unedited, writing_result
from spread_zoo.utils.files import PathLike

MAX_FILES = 9999


def write_designs(folder: PathLike, texts: list[str], suffix: str, overwrite: bool) -> list[Path]:
    """Write design-01, design-02 and so on, and remove the rest of an earlier export so that the two cannot mix."""
    if len(texts) > MAX_FILES:
        raise SpreadZooError(f"An export holds at most {MAX_FILES:,} designs, not {len(texts):,}.")
    place, digits = Path(folder).expanduser(), max(len(str(len(texts))), 2)
    if not str(folder) or (place.exists() and not place.is_dir()) or not can_create(place / "design"):
        raise SpreadZooError(f"Cannot write a folder at {str(folder)!r}.")
    files = {place / f"design-{number:0{digits}}{suffix}": text.encode() for number, text in enumerate(texts, 1)}
    earlier = sorted(path for path in place.glob("design-*") if re.fullmatch(rf"design-\d+\{suffix}", path.name))
    for path in earlier:
        check_replaceable(path)
        # Only its checksum shows that a file holds none of the user's work. A copy has none, nor has one outside Linux.
        if not (overwrite or is_unedited(path) or path.read_bytes() == files.get(path)):
            raise SpreadZooError(
                f"{path} may hold your own work. Name another folder, or pass overwrite=True or --overwrite."
            )
    for path, content in files.items():
        with writing_result(path) as draft:
            draft.write_bytes(content)
    for path in set(earlier) - files.keys():
        path.unlink()
    return list(files)
