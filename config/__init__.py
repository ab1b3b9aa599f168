"""The settings schema, commented examples and service files."""
