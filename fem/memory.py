"""How much memory is left, so that work which cannot fit is refused before it starts."""

from pathlib import Path

from fem.errors import InputError

# Mount point, limit, use, and the part of the use that is file cache: control groups of version 2 and 1.
_VERSION_2 = ("sys/fs/cgroup", "memory.max", "memory.current", "inactive_file")
_VERSION_1 = ("sys/fs/cgroup/memory", "memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
_ROOT = Path("/")


def available() -> int:
    """The bytes that this process can still take, within the limits of its container."""
    free = _entry(_ROOT / "proc/meminfo", "MemAvailable:") * 1024
    if not free:
        import psutil

        free = int(psutil.virtual_memory().available)
    return max(0, min([free, *_group_headrooms()]))


def require(size: float, what: str) -> None:
    """Refuse `what`, such as "a mesh of 1e9 cells", if its `size` in bytes is more than there is."""
    free = available()
    if not size <= free:
        raise InputError(
            f"{what} would need about {size / 1e9:.3g} GB of memory, and {free / 1e9:.3g} GB is free."
            " Use a larger mesh size."
        )


def _group_headrooms() -> list[int]:
    """What is left under the limit of each control group that holds this process."""
    headrooms = []
    for line in _text(_ROOT / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        mount, limit_file, use_file, cache = _VERSION_1 if controllers else _VERSION_2
        inner = Path(group.lstrip("/"))
        for folder in (_ROOT / mount / level for level in (inner, *inner.parents)):
            limit, use = _text(folder / limit_file), _text(folder / use_file)
            if limit.isdigit() and use.isdigit():
                headrooms.append(int(limit) - int(use) + _entry(folder / "memory.stat", cache))
    return headrooms


def _entry(path: Path, name: str) -> int:
    rows = (line.split() for line in _text(path).splitlines())
    return next((int(row[1]) for row in rows if row[0] == name), 0)


def _text(path: Path) -> str:
    try:
        return path.read_text().strip()
    except OSError:
        return ""
