"""Write a folder with one file for each design. An earlier export is replaced, and no other file is touched."""

import re
from pathlib import Path

from spread_zoo.errors import SpreadZooError
from spread_zoo.utils.destinations import can_create, check_replaceable, is_unedited, writing_result
from spread_zoo.utils.files import PathLike, real_path

MAX_FILES = 9999


def earlier_export(folder: PathLike, suffix: str, overwrite: bool) -> list[Path]:
    """Return the files of an earlier export in the folder, after checking that the folder can take a new one.

    Only a checksum shows that a file holds none of the user's work. A copy has none, nor has a file outside Linux.
    """
    place = real_path(folder)
    if not str(folder) or (place.exists() and not place.is_dir()) or not can_create(place / "design"):
        raise SpreadZooError(f"Cannot write a folder at {str(folder)!r}.")
    found = sorted(path for path in place.glob("design-*") if re.fullmatch(rf"design-\d+\{suffix}", path.name))
    for path in found:
        check_replaceable(path)
        if not (overwrite or is_unedited(path)):
            raise SpreadZooError(
                f"{path} may hold your own work. Name another folder, or pass overwrite=True or --overwrite."
            )
    return found


def write_designs(folder: PathLike, texts: list[str], suffix: str, overwrite: bool) -> list[Path]:
    """Write design-01, design-02 and so on, and remove the rest of an earlier export so that the two cannot mix."""
    if len(texts) > MAX_FILES:
        raise SpreadZooError(f"An export holds at most {MAX_FILES:,} designs, not {len(texts):,}.")
    earlier, digits = earlier_export(folder, suffix, overwrite), max(len(str(len(texts))), 2)
    paths = [Path(folder).expanduser() / f"design-{number:0{digits}}{suffix}" for number in range(1, len(texts) + 1)]
    for path, text in zip(paths, texts, strict=True):
        with writing_result(path) as draft:
            draft.write_bytes(text.encode())
    names = {path.name for path in paths}
    for path in earlier:
        if path.name not in names:
            path.unlink()
    return paths
