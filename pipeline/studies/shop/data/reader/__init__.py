"""From an export, in any layout, to plain lines of sales."""
