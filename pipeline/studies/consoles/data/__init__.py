"""Vendor layouts, cleaning, and tables to arrays."""
