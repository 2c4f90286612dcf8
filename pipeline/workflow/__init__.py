"""Stages, settings, artifacts and their manifests, staleness, and workers."""
