"""Storage: the tables, and a module of queries for each kind of thing that is stored."""
