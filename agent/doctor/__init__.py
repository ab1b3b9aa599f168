"""The checks behind `burstwatch doctor`."""
