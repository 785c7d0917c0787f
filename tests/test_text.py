import codecs
import unicodedata

import pytest

from fem.errors import InputError
from fem.text import locate, read_text

TEXT = "title = 'Wärme – 20 °C'\nsize = 1\n"


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_way_of_saving_gives_the_same_text(tmp_path, encoding, line_end):
    path, warnings = tmp_path / "a.txt", []
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert read_text(path, warnings=warnings) == TEXT
    assert len(warnings) == (encoding == "cp1252")


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"PK\x03\x04abc", "not a text file"), (codecs.BOM_UTF16_LE + b"a\0b", "cut off"), (b"x" * 101, "limit is 100")],
)
def test_refusals_name_the_file(tmp_path, data, cause):
    (tmp_path / "a.txt").write_bytes(data)
    with pytest.raises(InputError, match=rf"a\.txt: .*{cause}"):
        read_text(tmp_path / "a.txt", limit=100)


def test_one_legacy_byte_spoils_nothing_else(tmp_path):
    (tmp_path / "a.txt").write_bytes("Wärme ".encode() + "20 °C".encode("cp1252"))
    assert read_text(tmp_path / "a.txt") == "Wärme 20 °C"


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)


def test_paths_from_other_systems(tmp_path):
    folder = tmp_path / unicodedata.normalize("NFD", "Mes Données")
    folder.mkdir()
    (folder / "table.csv").touch()
    for written in ("Mes Données/table.csv", "mes données\\TABLE.CSV", "Mes Données\table.csv"):
        assert locate(tmp_path, written).samefile(folder / "table.csv")
    with pytest.raises(InputError, match=r'Did you mean "table\.csv"'):
        locate(tmp_path, "Mes Données/tabel.csv")
