"""The books and the price plan."""
