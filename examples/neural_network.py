"""Train a network of 25 weights to tell a disc from the ring around it, a whole swarm at a time.

python examples/neural_network.py [EVALUATIONS]
"""

import sys

import numpy as np

import pso_mpi

HIDDEN = 6
train, test = np.random.default_rng(0).uniform(-1, 1, (2, 300, 2))


def in_disc(points):
    return np.hypot(*points.T) < 0.75


def logits(weights, points):
    """(networks, 25) and (points, 2) give (networks, points)."""
    first, bias, second, last = np.split(weights[:, None], [2 * HIDDEN, 3 * HIDDEN, 4 * HIDDEN], axis=2)
    hidden = np.tanh(points @ first.reshape(-1, 2, HIDDEN) + bias)
    return (hidden * second).sum(axis=2) + last[..., 0]


def loss(weights):
    return np.logaddexp(0, logits(weights, train) * np.where(in_disc(train), -1, 1)).mean(axis=1)


result = pso_mpi.minimize(
    loss,
    (-8, 8),
    dim=4 * HIDDEN + 1,
    vectorized=True,
    strategy="islands",
    subdomains=4,
    max_evals=int(sys.argv[1]) if sys.argv[1:] else 60_000,
    seed=1,
)
if pso_mpi.is_master():
    accuracy = np.mean((logits(result.x[None], test)[0] > 0) == in_disc(test))
    print(f"training loss {result.fun:.3f}, held-out accuracy {accuracy:.3f}")
