"""One detector on a file of the user's own: what `burstwatch score` is made of."""
