"""Tune a scikit-learn model: named variables, on a log scale and whole. It needs `pip install scikit-learn`."""

from sklearn.datasets import load_wine
from sklearn.decomposition import PCA
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC

import jgpso

features, labels = load_wine(return_X_y=True)


def error_rate(components, penalty, gamma):
    model = make_pipeline(StandardScaler(), PCA(components), SVC(C=penalty, gamma=gamma))
    return 1 - cross_val_score(model, features, labels, cv=4).mean()


bounds = {
    "components": jgpso.Integer(1, 13),
    "penalty": jgpso.Real(1e-3, 1e3, log=True),
    "gamma": jgpso.Real(1e-5, 10, log=True),
}
result = jgpso.minimize(error_rate, bounds, budget=40)
print(f"Error rate {result.fun:.3f} with {result.params}")
print(jgpso.history(result).tail())
