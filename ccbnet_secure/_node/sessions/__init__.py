"""A node's open queries and set-ups, and the threads that compute them."""
