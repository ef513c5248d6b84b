"""What `pso-mpi show` says of a run that has not ended."""

from pathlib import Path

from pso_mpi.common.text import duration, table
from pso_mpi.runtime.saving import resume_command
from pso_mpi.storage.status_file import Liveness, RunStatus


def describe(liveness: Liveness, path: Path, ranks: int) -> str:
    status, heard = liveness.status, f"last heard from {duration(liveness.heard_ago)} ago"
    rows = [("state", f"{liveness.state}, {heard}" + (f", on {status.host}" if status else ""))]
    if status:
        rows += [("silent", sentence) for sentence in status.silent]
        rows += _about_the_work(status, is_going=liveness.state == "going")
    if liveness.state == "gone" and path.exists():
        rows.append(("to go on", resume_command(path, ranks)))
    return table(rows)


def _about_the_work(status: RunStatus, is_going: bool) -> list[tuple[str, str]]:
    counts = f"{status.nfev:,} done, {sum(status.failures.values()):,} failed, {status.under_way:,} under way"
    rows = [("evaluations", counts + (f"; {status.best}" if status.best else ""))]
    if status.under_way:
        rows.append(("longest", f"{duration(status.longest)} so far, on rank {status.longest_rank}"))
    rows += [("failed", f"{count:,}: {kind}") for kind, count in status.failures.items()]
    if is_going:
        left = status.seconds_left
        rows.append(("time left", "not known yet" if left is None else f"about {duration(left)}"))
    return rows
