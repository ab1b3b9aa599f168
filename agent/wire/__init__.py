"""What gateways and the server say to each other. Bytes in, bytes out: no sockets."""
