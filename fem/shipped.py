"""Where the cases and geometry that come with VeriFEM lie: inside an installed package, or at a checkout's root."""

from pathlib import Path
from typing import Literal


def shipped_root() -> Path:
    """The folder that holds `cases` and `meshes`."""
    package = Path(__file__).resolve().parent
    return package / "data" if (package / "data" / "cases").is_dir() else package.parent


def shipped_cases(kind: Literal["examples", "verification"]) -> dict[str, Path]:
    """The case files of one kind, by name and in order."""
    return dict(sorted((path.stem, path) for path in (shipped_root() / "cases" / kind).glob("*.toml")))
