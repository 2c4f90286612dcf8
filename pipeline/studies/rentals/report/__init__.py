"""Exhibits, findings and our values for the scorecard."""
