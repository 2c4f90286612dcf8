"""The scorecard, tables, figures and HTML pages. Returns text and bytes; writes no file."""
