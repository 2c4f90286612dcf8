"""Maximum likelihood, GMM, MCMC, covariances, diagnostics and Monte Carlo summaries."""
