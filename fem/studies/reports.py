"""The files that `converge` and `verify` write."""

import json
from collections.abc import Sequence
from typing import Any

from fem.output import page
from fem.output.folder import ResultFolder
from fem.output.results import first_level_sections
from fem.studies import tables
from fem.studies.converge import Convergence
from fem.studies.verify import Verdict, summary

CONVERGENCE_FILES = ("convergence.png", "report.html", "result.json")
VERIFICATION_FILES = ("verification.png", "report.html", "result.json")


def write_convergence(study: Convergence, folder: ResultFolder) -> None:
    from fem.studies.plots import png

    picture, sentence = png(study.plot()), tables.order_sentence(study)
    quantities = page.section(
        "Quantities",
        page.table(*tables.quantity_table(study)),
        page.paragraph(
            "A value is extrapolated where its sequence is asymptotic, and is otherwise the finest level's. The grid"
            " convergence index (GCI) is its error as a fraction of the finest value."
        ),
    )
    report = page.page(
        study.title or "Convergence study",
        *map(page.notice, study.warnings),
        page.section(
            "Levels",
            page.table(*tables.level_table(study)),
            *map(page.paragraph, filter(None, [sentence, *study.notes])),
            page.figure(picture, "How the solution settles as it is refined."),
        ),
        quantities if study.quantities else None,
        *(() if study._first is None else first_level_sections(study._first)),
        subtitle=f"Convergence study: {tables.headline(study)}",
    )
    _write(folder, CONVERGENCE_FILES, picture, report, study.to_dict())


def write_verification(verdicts: Sequence[Verdict], folder: ResultFolder) -> None:
    from fem.studies.plots import png, verification_figure

    picture, misses = png(verification_figure(verdicts)), tables.misses(verdicts)
    header, rows = tables.verdict_table(verdicts)
    marked = [[*row, page.badge(result, "good" if result == "passed" else "bad")] for *row, result in rows]
    cases = [
        [verdict.name, verdict.title, verdict.source, " ".join(f"{n}: {why}" for n, why in verdict.skipped.items())]
        for verdict in verdicts
    ]
    report = page.page(
        "Verification",
        page.notice(tables.tally(verdicts), "bad" if misses else "good"),
        *(page.notice(miss, "bad") for miss in misses),
        page.figure(picture, "Errors against their limits, and observed orders against theory."),
        page.section("Results", page.paragraph(tables.LEGEND), page.table(header, marked, text_columns=2)),
        page.section("Cases", page.table(["case", "problem", "known from", "norms left out"], cases, text_columns=4)),
        subtitle="Computed fields and values against known ones",
    )
    _write(folder, VERIFICATION_FILES, picture, report, summary(verdicts))


def _write(folder: ResultFolder, names: Sequence[str], picture: bytes, report: str, document: dict[str, Any]) -> None:
    contents: tuple[bytes | str, ...] = picture, report, json.dumps(document, indent=2, allow_nan=False)
    for name, content in zip(names, contents, strict=True):
        folder.write(name, content)
