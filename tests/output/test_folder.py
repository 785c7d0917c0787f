"""The guard on result folders, and users' text in what is written."""

import csv
import io
from html.parser import HTMLParser

import pytest

from fem.errors import InputError
from fem.output import page
from fem.output.folder import LEDGER, ResultFolder
from fem.output.tables import csv_text


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != LEDGER)
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def fill(path, files):
    with ResultFolder(path) as folder:
        for name, text in files.items():
            folder.write(name, text)


def test_a_new_result_replaces_all_of_the_old_one_and_nothing_else(tmp_path):
    fill(tmp_path, {"fields/a": "1", "fields/b": "1", "old/c": "1", "result.json": "1"})
    (tmp_path / "fields" / "notes").write_text("mine")
    fill(tmp_path, {"fields/a": "2", "result.json": "2"})
    assert contents(tmp_path) == {"fields/a": "2", "fields/notes": "mine", "result.json": "2"}
    assert {path.name for path in tmp_path.iterdir()} == {"fields", "result.json", LEDGER}


@pytest.mark.parametrize("name", ["result.json", "fields/a", "fields", LEDGER])
def test_a_file_of_the_users_is_never_written_over(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        fill(tmp_path, {"first": "1", "fields/a": "1", "result.json": "1"})
    assert (tmp_path / name).read_text() == "mine"
    assert contents(tmp_path).keys() <= {name}


def test_a_name_that_was_ours_once_is_not_ours_for_ever(tmp_path):
    fill(tmp_path, {"a": "1", "result.json": "1"})
    fill(tmp_path, {"result.json": "2"})
    (tmp_path / "a").write_text("mine")
    fill(tmp_path, {"result.json": "3"})
    assert contents(tmp_path) == {"a": "mine", "result.json": "3"}


def test_a_failure_puts_the_earlier_result_back(tmp_path):
    def cut_short():
        yield b"half"
        raise KeyboardInterrupt

    before = {"fields/a": "1", "result.json": "1"}
    fill(tmp_path, before)
    with pytest.raises(KeyboardInterrupt):
        fill(tmp_path, {"fields/a": "2", "fields/b": "2", "result.json": cut_short()})
    assert contents(tmp_path) == before
    fill(tmp_path, {"result.json": "3"})
    assert contents(tmp_path) == {"result.json": "3"}


def test_a_failure_leaves_no_new_folders(tmp_path):
    with pytest.raises(ZeroDivisionError), ResultFolder(tmp_path / "a" / "b") as folder:
        folder.write("fields/a", "1")
        raise ZeroDivisionError
    assert not list(tmp_path.iterdir())


def test_a_ledger_cannot_reach_outside_its_folder(tmp_path):
    (tmp_path / "mine").write_text("mine")
    fill(tmp_path / "out", {"result.json": "1"})
    (tmp_path / "out" / "link").symlink_to(tmp_path)
    with (tmp_path / "out" / LEDGER).open("a") as ledger:
        ledger.write(f"../mine\n{tmp_path}/mine\nlink/mine\n")
    fill(tmp_path / "out", {"result.json": "2"})
    assert (tmp_path / "mine").read_text() == "mine"


def test_two_runs_cannot_share_a_folder(tmp_path):
    with ResultFolder(tmp_path) as folder:
        with pytest.raises(InputError, match="another run"):
            fill(tmp_path, {"result.json": "2"})
        folder.write("result.json", "1")
    assert contents(tmp_path) == {"result.json": "1"}


def test_a_file_is_no_folder(tmp_path):
    (tmp_path / "file").write_text("mine")
    for path in (tmp_path / "file", tmp_path / "file" / "below"):
        with pytest.raises(InputError):
            fill(path, {})


def test_text_is_no_formula_in_a_spreadsheet():
    rows = list(csv.reader(io.StringIO(csv_text(["=1+1", 'a,"b"\nc', "@x"], [[-1.5, None, 0.1 + 0.2]]))))
    assert rows == [["'=1+1", 'a,"b"\nc', "'@x"], ["-1.5", "", "0.30000000000000004"]]


def test_text_is_no_markup_in_a_page():
    text = '"><script>alert(1)</script>&amp;'
    parts = page.table([text], [[text]]), page.facts({text: page.code(text)}), page.figure(b"", text), page.notice(text)
    tags, words = [], []
    parser = HTMLParser()
    parser.handle_starttag, parser.handle_data = lambda tag, _: tags.append(tag), words.append
    parser.feed(page.page(text, page.section(text, *parts), subtitle=text))
    assert "script" not in tags
    assert words.count(text) == 10
