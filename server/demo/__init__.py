"""The demo: a few real agents on simulated traffic, and the story that they act out."""
