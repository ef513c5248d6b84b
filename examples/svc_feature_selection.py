"""Choose few features for a support vector classifier, with a bit for each. Needs scikit-learn.

python examples/svc_feature_selection.py [EVALUATIONS]
"""

import sys

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import cross_val_score, train_test_split
from sklearn.svm import SVC

import pso_mpi

data = load_breast_cancer()
split = train_test_split(data.data, data.target, test_size=0.2, stratify=data.target, random_state=1234)
X_train, X_test, y_train, y_test = split


def cost(chosen):
    """Mostly the error rate, and a little the share of the features used."""
    mask = list(chosen.values())
    error = 1 - cross_val_score(SVC(), X_train[:, mask], y_train, cv=3).mean()
    return 0.99 * error + 0.01 * sum(mask) / len(mask)


result = pso_mpi.minimize(
    cost,
    {str(name): pso_mpi.Binary() for name in data.feature_names},
    constraints=lambda chosen: 1 - sum(chosen.values()),  # at least one
    skip_infeasible=True,
    method="binary",
    particles=20,
    max_evals=int(sys.argv[1]) if sys.argv[1:] else 2000,
    seed=1,
)
if pso_mpi.is_master():
    print("chosen:", ", ".join(name for name, used in result.x.items() if used))
    for mask in [True] * len(result.x), list(result.x.values()):
        score = SVC().fit(X_train[:, mask], y_train).score(X_test[:, mask], y_test)
        print(f"held-out accuracy, {sum(mask)} features: {score:.3f}")
