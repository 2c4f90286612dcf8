"""What the report shows: tables, figures and the figures of the scorecard."""
