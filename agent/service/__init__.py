"""The live agent: its loop, its state folder and its control socket."""
