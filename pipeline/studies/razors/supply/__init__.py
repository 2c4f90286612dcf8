"""The seller's problem and the counterfactual experiments."""
