"""Price plans that a seller can act on: bounds, search, bands, tests and certificates."""
