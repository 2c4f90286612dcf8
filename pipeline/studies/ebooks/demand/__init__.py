"""Demand for books and the device (Section 4.1), and its estimator (Section 5)."""
