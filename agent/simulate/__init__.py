"""Seeded benign and attack traffic, as batches or as files. Nothing here sends a packet."""
