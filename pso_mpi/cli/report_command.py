"""Print the report of a run or a study, and write it as HTML, Markdown, LaTeX and CSV, with its plots."""

import sys
from argparse import ArgumentParser, Namespace
from pathlib import Path

from pso_mpi.cli.printing import print_json, stem_for
from pso_mpi.common.validation import warn
from pso_mpi.storage.destination import existing_file
from pso_mpi.storage.hdf5 import format_of
from pso_mpi.storage.run_file import RUN
from pso_mpi.study.comparison.record import COMPARISON, Comparison
from pso_mpi.study.comparison.report import comparison_document
from pso_mpi.study.document import Document, as_text
from pso_mpi.study.forms.files import stem_beside, write_all
from pso_mpi.study.run.report import run_document
from pso_mpi.study.scaling.overview import study_document
from pso_mpi.study.scaling.study import ScalingStudy


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("file", help="the output of a run, of `pso-mpi scale` or of `pso-mpi compare`")
    parser.add_argument("--output", metavar="STEM", help="write STEM.html and so on, or into a folder")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")


def execute(arguments: Namespace) -> int:
    path = existing_file(arguments.file)
    if format_of(path) == RUN.name:
        document = run_document(path)
    elif format_of(path) == COMPARISON.name:
        document = comparison_document(Comparison.read(path))
    else:
        document = study_document(ScalingStudy.read(path))
    publish(document, path, arguments.json, arguments.output)
    return 0


def publish(document: Document, study_file: Path, as_json: bool, output: str | None = None) -> None:
    if as_json:
        print_json(document.data)
        for text in document.warnings:
            warn(text)
    else:
        print(as_text(document), flush=True)
    written = write_all(document, stem_for(stem_beside(study_file), output))
    print(f"\nThe report of {study_file} is in {', '.join(map(str, written))}.", file=sys.stderr)
