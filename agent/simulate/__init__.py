"""Seeded benign and attack traffic. It never sends a packet."""
