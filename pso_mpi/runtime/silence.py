"""What rank 0 does about a rank that has gone silent, as when its host's link is cut.

A rank is silent too while its objective holds the GIL. So the patience grows with the longest evaluation, and
with the longest pause between two polls, that any rank has had.
"""

import math
import os
from collections.abc import Callable, Sequence

from pso_mpi.common.text import duration
from pso_mpi.common.validation import InputError, warn
from pso_mpi.runtime.activity import Status

_VARIABLE = "PSO_MPI_SILENCE"
_NAME_AFTER, _END_AFTER = 10.0, 60.0  # seconds at least
_FOR_EACH_EVALUATION, _FOR_EACH_PAUSE = 10, 100
_BEYOND_THE_TIMEOUT = 2.0  # seconds


class SilenceWatch:
    def __init__(
        self,
        hosts: Sequence[str],
        eval_timeout: float | None,
        may_hold_the_gil: bool,
        save: Callable[[], None],
        end: Callable[[str], None],
    ) -> None:
        """Set up the watch. `save` asks for a checkpoint. `end` gets the reason to end the job."""
        # A pool that can do without a rank sets this. It returns whether it has taken the rank's points back.
        self.take_back: Callable[[int], bool] | None = None
        self.sentences: list[str] = []  # one for each rank that counts as silent now
        self.is_only_waiting = False  # the search is over, and the rest needs every rank
        self._hosts = hosts
        self._eval_timeout = eval_timeout
        self._may_hold_the_gil = may_hold_the_gil
        self._save, self._end = save, end
        self._given_patience = _patience_from_the_environment()
        self._named: set[int] = set()
        self._left_out: set[int] = set()

    def listen(self, status: Status) -> None:
        patience, self.sentences = self._patience(status), []
        for rank in self._named - status.silent.keys():
            warn(f"rank {rank} answers again")
        self._named &= status.silent.keys()
        self._left_out &= status.silent.keys()
        for rank, seconds in sorted(status.silent.items()):
            sentence = f"rank {rank} on {self._hosts[rank]} has been silent for {duration(seconds)}"
            is_overdue = self._eval_timeout is not None and seconds > self._eval_timeout + _BEYOND_THE_TIMEOUT
            if is_overdue and rank not in self._left_out and self.take_back and self.take_back(rank):
                self._left_out.add(rank)
                self._named.add(rank)
                warn(f"{sentence}, so its points go to the others")
            elif rank not in self._named and seconds > patience * _NAME_AFTER / _END_AFTER:
                self._named.add(rank)
                warn(f"{sentence}. Unless it answers within {duration(patience)}, the run is ended")
                self._save()
            if rank in self._named:
                self.sentences.append(sentence)
            is_lost = is_overdue if self.is_only_waiting and self.take_back else seconds > patience
            if is_lost and (self.is_only_waiting or rank not in self._left_out):
                self._end(sentence)

    def _patience(self, status: Status) -> float:
        if self._given_patience is not None:
            return self._given_patience
        by_evaluations = _FOR_EACH_EVALUATION * status.longest_so_far if self._may_hold_the_gil else 0.0
        return max(_END_AFTER, by_evaluations, _FOR_EACH_PAUSE * status.longest_pause)


def _patience_from_the_environment() -> float | None:
    if not (text := os.environ.get(_VARIABLE)):
        return None
    try:
        seconds = float(text)
    except ValueError:
        seconds = math.nan
    if not seconds > 0:
        raise InputError(f"{_VARIABLE} must be a number of seconds above 0, or inf, not {text!r}")
    return seconds
