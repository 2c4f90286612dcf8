"""The seller's pricing problem (Sections 4.2 and 7)."""
