"""The paper's structure-preserving kernel ridge estimator."""
