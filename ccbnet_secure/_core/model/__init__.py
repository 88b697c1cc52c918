"""Networks, factors and elimination. No cryptography."""
