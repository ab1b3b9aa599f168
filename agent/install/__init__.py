"""What `burstwatch setup` writes: the settings, and a service for systemd or procd."""
