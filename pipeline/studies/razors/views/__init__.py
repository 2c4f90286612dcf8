"""The exhibits of the report, by section, and our values for the scorecard."""
