"""Log-sums, quadrature, splines, fixed points and dynamic programs."""
