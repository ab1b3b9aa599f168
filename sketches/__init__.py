"""Streaming anomaly detectors: numpy arrays in, scores out."""
