"""The data check: what is valid row by row and wrong as a whole."""
