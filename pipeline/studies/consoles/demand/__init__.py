"""Demand for consoles and games, and its estimator."""
