"""Each local host's behaviour, window by window, and the model that watches it."""
