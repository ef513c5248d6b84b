"""The public names of this layer and those below it. `pso_mpi` hands them out on first use."""

from pso_mpi.api.evaluate import evaluate
from pso_mpi.api.loading import load, load_evaluations
from pso_mpi.api.optimize import minima, minimize, pareto, resume
from pso_mpi.api.scipy_bridge import scipy_method
from pso_mpi.evaluation.command.command import Command
from pso_mpi.evaluation.errors import EvaluationError
from pso_mpi.evaluation.group import evaluation_comm
from pso_mpi.evaluation.noise import evaluation_rng
from pso_mpi.problem.builtins import BUILTINS
from pso_mpi.problem.constraints import Constraint
from pso_mpi.problem.variables import Binary, Choice, Integer, Permutation, Real
from pso_mpi.result import Failure, Front, Minima, Progress, Result, Subdomain, Timing
from pso_mpi.search.methods.method import METHODS, Method
from pso_mpi.search.state import per_particle
from pso_mpi.search.swarm.particles import Particles
from pso_mpi.search.swarm.parts import Operator, Topology, VelocityRule

__all__ = [
    "BUILTINS", "METHODS", "Binary", "Choice", "Command", "Constraint", "EvaluationError", "Failure",
    "Front", "Integer", "Method", "Minima", "Operator", "Particles", "Permutation", "Progress", "Real",
    "Result", "Subdomain", "Timing", "Topology", "VelocityRule", "evaluate",
    "evaluation_comm", "evaluation_rng", "load", "load_evaluations", "minima", "minimize", "pareto",
    "per_particle", "resume", "scipy_method",
]  # fmt: skip
