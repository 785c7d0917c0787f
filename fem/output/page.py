"""The parts that reports are built from. A page is one offline file with no scripts.

Every plain string is shown as text. Only what these functions return, which is `Html`, is taken as markup.
"""

import base64
import html
import platform
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime
from importlib import metadata
from typing import Literal

from fem.version import __version__

_LIBRARIES = ("numpy", "scipy", "scikit-fem", "gmsh", "pyamg", "numba", "pyvista", "vtk", "matplotlib")
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1d2733; background: #fff; max-width: 58rem; margin: 2.5rem auto;
       padding: 0 1.2rem; overflow-wrap: break-word; }
h1 { font-size: 1.75rem; line-height: 1.2; margin: 0 0 .3rem; }
h2 { font-size: 1.2rem; margin: 2.2rem 0 .7rem; padding-bottom: .25rem; border-bottom: 2px solid #1f5fa8; }
h3 { font-size: 1rem; margin: 1.4rem 0 .4rem; }
.subtitle, figcaption, footer { color: #566372; }
.subtitle { margin: 0; }
.wide { overflow-x: auto; margin: .7rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .28rem 1.6rem .28rem 0; text-align: left; vertical-align: top; border-bottom: 1px solid #dde3ea; }
th { font-weight: 600; }
thead th { border-bottom-color: #566372; }
tr > :last-child { padding-right: 0; }
.number { text-align: right; white-space: nowrap; }
figure { margin: 1.2rem 0; }
img { max-width: 100%; max-height: 36rem; }
figcaption, footer { font-size: .87rem; }
footer { margin-top: 3rem; padding-top: .6rem; border-top: 1px solid #dde3ea; }
code { font: .92em ui-monospace, monospace; white-space: pre-wrap; }
.notice { margin: .8rem 0; padding: .55rem .9rem; border-left: 4px solid; }
.notice.good { background: #ecf7ef; border-color: #23803d; }
.notice.warning { background: #fff6e0; border-color: #c98500; }
.notice.bad { background: #fdecea; border-color: #bb2a1f; }
b.good { color: #23803d; } b.warning { color: #9a6600; } b.bad { color: #bb2a1f; }
@media print { body { margin: 0; max-width: none; font-size: 10.5pt; } figure, tr { break-inside: avoid; }
               h2, h3 { break-after: avoid; } }
"""

Tone = Literal["good", "warning", "bad"]


class Html(str):
    """Markup that is safe to put in a page as it is."""


def join(*parts: object) -> Html:
    """Text and markup in a row. None is left out."""
    return Html("".join(p if isinstance(p, Html) else html.escape(str(p)) for p in parts if p is not None))


def _element(tag: str, *parts: object, style: str = "") -> Html:
    opening = f'{tag} class="{style}"' if style else tag
    return Html(f"<{opening}>{join(*parts)}</{tag}>")


def paragraph(*parts: object) -> Html:
    return _element("p", *parts)


def code(text: object) -> Html:
    return _element("code", text)


def badge(text: object, tone: Tone) -> Html:
    """A word in colour, such as "passed"."""
    return _element("b", text, style=tone)


def notice(text: object, tone: Tone = "warning") -> Html:
    """A sentence that must not be missed."""
    return _element("p", text, style=f"notice {tone}")


def section(title: str, *parts: object, level: int = 2) -> Html:
    """A heading and what follows it; nothing if there is nothing to follow."""
    body = join(*parts)
    return Html(_element("section", _element(f"h{level}", title), body) + "\n" if body else "")


def table(header: Sequence[object], rows: Iterable[Sequence[object]], *, text_columns: int = 1) -> Html:
    """The first `text_columns` are flush left; the others hold numbers and are flush right."""

    def row(tag: str, cells: Sequence[object]) -> Html:
        styled = (_element(tag, cell, style="number" * (at >= text_columns)) for at, cell in enumerate(cells))
        return Html(_element("tr", *styled) + "\n")

    body = _element("tbody", *(row("td", cells) for cells in rows))
    return _element("div", _element("table", _element("thead", row("th", header)), body), style="wide")


def facts(pairs: Mapping[str, object]) -> Html:
    """Names with their values, one to a row. Values that are None are left out."""
    rows = (_element("tr", _element("th", k), _element("td", v)) for k, v in pairs.items() if v is not None)
    return _element("div", _element("table", *rows), style="wide")


def figure(png: bytes | None, caption: str) -> Html:
    """A picture inside the page; nothing if there is none."""
    if png is None:
        return Html()
    image = Html(f'<img alt="{join(caption)}" src="data:image/png;base64,{base64.b64encode(png).decode()}">')
    return _element("figure", image, _element("figcaption", caption))


def versions() -> dict[str, str]:
    found = {"VeriFEM": __version__, "Python": platform.python_version()}
    for name in _LIBRARIES:
        try:
            found[name] = metadata.version(name)
        except metadata.PackageNotFoundError:
            continue
    return found


def page(title: str, *parts: object, subtitle: str = "") -> str:
    """A whole document. It ends with the date and the versions of the software."""
    software = ", ".join(f"{name} {version}" for name, version in versions().items())
    footer = _element("footer", f"Written {datetime.now().astimezone():%Y-%m-%d %H:%M %Z}. Versions: {software}.")
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_element('title', title)}\n<style>{_STYLE}</style>\n</head>\n<body>\n"
        f"{_element('h1', title)}\n{_element('p', subtitle, style='subtitle')}\n{join(*parts)}\n{footer}\n"
        "</body>\n</html>\n"
    )
