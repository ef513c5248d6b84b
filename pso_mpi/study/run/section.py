"""One part of a run's report."""

from dataclasses import dataclass, field

from pso_mpi.study.document import Picture, Table

MOST_ROWS = 60  # of a table. The CSV has all


@dataclass(frozen=True)
class Section:
    findings: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    pictures: list[Picture] = field(default_factory=list)
    records: list[dict[str, object]] = field(default_factory=list)
    data: dict[str, object] = field(default_factory=dict)


def about_the_rest(count: int) -> str:
    return (
        f" These are the first {MOST_ROWS} of {count:,}, and the CSV file has all."
        if count > MOST_ROWS
        else ""
    )
