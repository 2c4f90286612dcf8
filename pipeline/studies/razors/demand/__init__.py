"""The demand model and its estimator."""
