"""A .geo file is a script. Gmsh gets only a checked copy of it and of the files that it draws in."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from fem.errors import InputError, blame, listing

_TOKEN = re.compile(
    r"""/\*.*?(?:\*/|\Z) | //[^\n]* | "[^"]*"? | '[^']*'?"""
    r"""| (?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)? | [A-Za-z_]\w* | \s+ | .""",
    re.VERBOSE | re.DOTALL | re.ASCII,
)
_REFUSED = {
    **dict.fromkeys(("System", "SystemCall", "NonBlockingSystemCall"), "calls the shell"),
    **dict.fromkeys(("OnelabRun", "ExternalProcess", "CommandLine"), "runs another program"),
    **dict.fromkeys(("DeleteFile", "RenameFile"), "changes files"),
    **dict.fromkeys(("Plugin", "GmshOption", "NewModel", "AdaptMesh"), "does more than describe a geometry"),
}
# Statements that write, wait, show or mesh. Meshing comes later, after the size has been checked.
_SKIPPED = {
    *("Save", "Print", "CreateDir", "Sleep", "Draw", "General", "Solver"),
    *("Mesh", "OptimizeMesh", "SetOrder", "PartitionMesh", "RenumberMeshNodes", "RenumberMeshElements"),
}
_REPLACED = {"Exit": "Abort;", "RefineMesh": "Mesh.MeshSizeFactor *= 0.5;", "RecombineMesh": "Mesh.RecombineAll = 1;"}
_LOADS = {"Include", "Merge", "MergeWithBoundingBox"}
_BLOCK_ENDS = re.compile("Else|EndIf|EndFor|Return")
_SCRIPTS = (".geo", ".geo_unrolled", ".pos")
_DATA = (".step", ".stp", ".iges", ".igs", ".brep", ".stl", ".xao", ".msh")
_LONGEST_STRING = 1000
_MOST_FILES = 1000


@dataclass(eq=False)
class Script:
    """Files to put side by side in an empty folder, the main one first; their real names; the words they use."""

    files: dict[str, bytes] = field(default_factory=dict)
    names: dict[str, str] = field(default_factory=dict)
    words: set[str] = field(default_factory=set)
    in_strings: set[str] = field(default_factory=set)


def checked_script(path: Path) -> Script:
    """Refuse a script that would run a program or change files, even through a file that it includes."""
    script = Script()
    _add(script, path, (), is_script=True)
    # Gmsh skips a block by searching for its last word, even inside a string; it then takes strings for code.
    if script.words & {"If", "For", "Macro", "Function"} and any(map(_BLOCK_ENDS.search, script.in_strings)):
        active = {*_REFUSED, *_SKIPPED, *_REPLACED, *_LOADS, "Printf"} - {"Mesh"}
        if found := sorted(word for word in active if any(word in string for string in script.in_strings)):
            raise InputError(f"a string holds {listing(found)}, which Gmsh could take for a command. Reword it.")
    return script


def _add(script: Script, path: Path, parents: tuple[Path, ...], *, is_script: bool) -> str:
    if path.resolve() in parents or len(script.files) > _MOST_FILES:
        raise InputError(f"{path.name} includes itself, or there are over {_MOST_FILES} included files.")
    try:
        if not path.is_file():
            raise InputError(f'there is no file "{path}".')
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise InputError(f'"{path}" cannot be read: {error}.') from None
    suffix = ".geo" if is_script else path.suffix.lower()
    name = f"file{len(script.files)}{suffix}"
    script.files[name], script.names[name] = content, path.name
    if is_script:
        with blame(file=path if parents else None):
            script.files[name] = _rewritten(script, path, _decoded(content), (*parents, path.resolve())).encode()
    elif suffix not in _DATA or (suffix == ".msh" and not content.startswith(b"$MeshFormat")):
        raise InputError(f"{path.name} cannot be merged: Gmsh could run it. It must be a sound {listing(_DATA)} file.")
    return name


def _decoded(content: bytes) -> str:
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError("this is not a text file, so it is no Gmsh script.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _rewritten(script: Script, path: Path, text: str, parents: tuple[Path, ...]) -> str:
    """The script without comments and skipped statements, and with its files' new names. Lines keep their numbers."""
    tokens = _TOKEN.findall(text)
    tokens = [" " + "\n" * token.count("\n") if token[:2] in ("/*", "//") else token for token in tokens]
    places = [index for index, token in enumerate(tokens) if not token.isspace()]
    words = [tokens[index] for index in places]

    def refuse(at: int, cause: str) -> InputError:
        return InputError(cause, key=f"line {''.join(tokens[: places[at]]).count(chr(10)) + 1}")

    def blank(start: int, end: int, text: str = "") -> None:
        for index in places[start:end]:
            tokens[index] = " " + "\n" * tokens[index].count("\n")
        tokens[places[start]] += text

    for at, word in enumerate(words):
        if word[0] in "\"'":
            if len(word) < 2 or word[-1] != word[0] or len(word.encode()) > _LONGEST_STRING:
                raise refuse(at, f"a string is not closed, or is longer than {_LONGEST_STRING} characters.")
            script.in_strings.add(word)
            continue
        script.words.add(word)
        after = [*words[at + 1 : at + 5], "", "", "", ""]
        if word in _REFUSED:
            raise refuse(at, f"{word} {_REFUSED[word]}, which a geometry may not do. Remove it, or mesh with Gmsh.")
        if word in _LOADS or word == "ShapeFromFile":
            skip = int(after[0] == "(")
            name = after[skip]
            if name[:1] not in ('"', "'") or after[skip + 1] != ";)"[skip]:
                raise refuse(at, f"{word} needs a plain file name in quotes, so that the file can be checked.")
            other = path.parent / name[1:-1].replace("\\", "/")
            is_script = word == "Include" or (word in _LOADS and other.suffix.lower() in _SCRIPTS)
            tokens[places[at + 1 + skip]] = f'"{_add(script, other, parents, is_script=is_script)}"'
        elif word in _SKIPPED or word in _REPLACED or word == "Printf":
            end = next((k for k in range(at, len(words)) if words[k] == ";"), len(words) - 1) + 1
            if word == "Mesh" and (after[0] == "." or words[at - 1] in ("Background", "Coherence", "Delete")):
                continue
            if word in ("General", "Solver") and after[0] == "." and (after[2] != "=" or after[3] == "="):
                continue
            blank(at, end, _REPLACED.get(word, ""))
    return "".join(tokens) + "\n"
