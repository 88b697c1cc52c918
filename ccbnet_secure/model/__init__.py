"""Internal: networks, factors, elimination and file formats. No cryptography."""
