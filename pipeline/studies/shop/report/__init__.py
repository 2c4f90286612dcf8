"""The advice in words, and the exhibits behind it."""
