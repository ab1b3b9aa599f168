"""Notifications by webhook, syslog or command, for the agent and for the server."""
