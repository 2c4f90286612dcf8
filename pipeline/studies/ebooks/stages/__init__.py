"""One module for each stage, named as its command."""
