"""The ways in which an evaluation in another process fails."""

import errno
from collections.abc import Mapping

from pso_mpi.common.validation import ExplainedError, FatalError

_OF_THE_MACHINE = errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ESTALE, errno.ENFILE

# A scheduler signals a job's processes one by one, so a program may end so many seconds before its rank.
STOP_SIGNAL_DELAY = 0.2


class EvaluationError(ExplainedError, RuntimeError):
    """An evaluation crashed, or gave no value."""


class MissingOutputError(EvaluationError):
    """A program gave only some of its named outputs. Those that it gave are in `outputs`."""

    outputs: Mapping[str, float | list[float]] = {}

    @classmethod
    def beside(cls, outputs: Mapping[str, float | list[float]], message: str) -> "MissingOutputError":
        error = cls(message)
        error.outputs = outputs
        return error


class FatalEvaluationError(FatalError, EvaluationError):
    """An evaluation failed for a cause that is not its point's, such as a full disk."""


class ContainedError(EvaluationError):
    """A hang or a crash, which a process of its own has kept from taking the rank with it."""


class EvaluationTimeoutError(ContainedError, TimeoutError):
    """An evaluation took longer than `eval_timeout`."""

    @classmethod
    def after(cls, seconds: float) -> "EvaluationTimeoutError":
        return cls(f"the evaluation timed out after {seconds:g} s")


def is_the_machines_fault(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _OF_THE_MACHINE
