"""What only the whole fleet shows: floods spread over many gateways, and campaigns."""
