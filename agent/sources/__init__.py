"""Where flows come from: files, interfaces, a collector, conntrack, a growing log."""
