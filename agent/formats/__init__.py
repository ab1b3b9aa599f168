"""Bytes to flows, one format a file. Nothing here opens a file or a socket."""
