"""Shows how far some work has come: a bar, or a few lines in a log."""

import os
import sys
from contextlib import suppress
from pathlib import Path
from time import perf_counter
from typing import Any

from pso_mpi.common.notebook import is_notebook
from pso_mpi.common.text import duration

_FIRST_LINE_AFTER, _LONGEST_GAP = 2.0, 300.0  # seconds, in a log
_LAYOUT = "{percentage:3.0f}%|{bar}| {elapsed}{postfix}"
_LAUNCHERS = ("mpirun", "mpiexec", "hydra", "prte", "orte")


class ProgressBar:
    def __init__(self) -> None:
        self._columns = _terminal_columns()
        self._display = _display_in_notebook()
        self._start = perf_counter()
        self._next_line_at = _FIRST_LINE_AFTER

    def show(self, fraction: float, text: str, last: bool = False, seconds_left: float | None = None) -> None:
        elapsed = perf_counter() - self._start
        fraction = min(fraction, 1.0)
        text += "" if seconds_left is None else f", {duration(seconds_left)} left"
        if self._display:
            self._display.update(_in_notebook(fraction, f"{elapsed:.0f} s, {text}"), raw=True)
        elif self._columns:
            from tqdm import tqdm

            bar = tqdm.format_meter(fraction, 1, elapsed, self._columns - 1, postfix=text, bar_format=_LAYOUT)
            _write(f"\r{bar}\n" if last else f"\r{bar}")
        elif last or elapsed >= self._next_line_at:
            self._next_line_at = elapsed + min(max(elapsed / 2, _FIRST_LINE_AFTER), _LONGEST_GAP)
            _write(f"pso-mpi: {fraction:4.0%} after {elapsed:.1f} s, {text}\n")


def _display_in_notebook() -> Any:
    """Create a display under the notebook's cell, which any thread may update. Outside one, return None."""
    if not is_notebook():
        return None
    from IPython.display import display

    return display(_in_notebook(0.0, ""), raw=True, display_id=True)


def _in_notebook(fraction: float, text: str) -> dict[str, str]:
    text = f"{fraction:.0%} after {text}" if text else ""
    return {"text/html": f'<progress value="{fraction:.3f}"></progress> {text}', "text/plain": text}


def _write(text: str) -> None:
    with suppress(OSError):  # a closed pipe or a full log is no reason to lose the run
        sys.stderr.write(text)
        sys.stderr.flush()


def _terminal_columns() -> int:
    """Return the width of the terminal at which standard error ends up, or 0 if it goes elsewhere."""
    with suppress(OSError, ValueError, AttributeError):
        if sys.stderr.isatty():
            return os.get_terminal_size(sys.stderr.fileno()).columns or 80
        # A launcher gives its ranks pipes, and copies them to its own standard error.
        process, launcher = Path(f"/proc/{os.getppid()}"), None
        while (process / "comm").read_text().startswith(_LAUNCHERS):
            launcher = process
            process = Path("/proc", (process / "stat").read_text().rpartition(")")[2].split()[1])
        if launcher and str((launcher / "fd/2").readlink()).startswith(("/dev/pts/", "/dev/tty")):
            terminal = os.open(launcher / "fd/2", os.O_WRONLY | os.O_NOCTTY)
            try:
                return os.get_terminal_size(terminal).columns or 80
            finally:
                os.close(terminal)
    return 0
