"""Trains ExGAN: a generator of samples as extreme as one asks for."""
