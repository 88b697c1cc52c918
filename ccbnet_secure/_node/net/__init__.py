"""Keys, certificates and authenticated channels."""
