"""Both ways to reach the gateways: a broker of our own, or a connection to another one."""
