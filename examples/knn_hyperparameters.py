"""Tune a k-nearest-neighbours classifier on the Wisconsin breast-cancer data. Needs scikit-learn.

python examples/knn_hyperparameters.py [EVALUATIONS]
"""

import sys

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.neighbors import KNeighborsClassifier

import pso_mpi
from pso_mpi import Choice, Integer

X, y = load_breast_cancer(return_X_y=True)
X_train, X_test, y_train, y_test = train_test_split(X, y, test_size=0.2, stratify=y, random_state=1234)


def accuracy(settings):
    return cross_val_score(KNeighborsClassifier(**settings), X_train, y_train, cv=5).mean()


result = pso_mpi.minimize(
    accuracy,
    {"n_neighbors": Integer(1, 30), "weights": Choice(["uniform", "distance"]), "p": Choice([1, 2])},
    maximize=True,
    strategy="swarm",
    particles=10,
    max_evals=int(sys.argv[1]) if sys.argv[1:] else 200,
    seed=1,
)
if pso_mpi.is_master():
    print(f"chosen: {result.x}, cross-validated accuracy {result.fun:.3f}")
    for name, settings in ("default", {}), ("tuned", result.x):
        score = KNeighborsClassifier(**settings).fit(X_train, y_train).score(X_test, y_test)
        print(f"held-out accuracy, {name}: {score:.3f}")
