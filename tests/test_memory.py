import pytest

from fem import memory
from fem.errors import InputError


def machine(root, files):
    for name, text in {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 8000 kB", **files}.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({}, 8000 * 1024),
        (
            {
                "proc/self/cgroup": "0::/a/b",
                "sys/fs/cgroup/a/b/memory.max": "max",
                "sys/fs/cgroup/a/b/memory.current": "100",
                "sys/fs/cgroup/a/memory.max": "5000",
                "sys/fs/cgroup/a/memory.current": "3000",
                "sys/fs/cgroup/a/memory.stat": "anon 2500\ninactive_file 500",
            },
            2500,
        ),
        (
            {
                "proc/self/cgroup": "3:cpu:/job\n2:memory:/job",
                "sys/fs/cgroup/memory/memory.limit_in_bytes": "7000",
                "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000",
            },
            6000,
        ),
    ],
)
def test_the_tightest_limit_counts(files, expected, tmp_path, monkeypatch):
    monkeypatch.setattr(memory, "_ROOT", machine(tmp_path, files))
    assert memory.available() == expected
    memory.require(expected, "this")
    with pytest.raises(InputError, match="that would need"):
        memory.require(expected + 1, "that")
