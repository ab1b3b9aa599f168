"""Flows to evidence to scores to incidents. Driven by the flows' time, with no I/O."""
