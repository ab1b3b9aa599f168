"""Rehearses a site's busiest moments and smallest floods on a copy of its detector."""
