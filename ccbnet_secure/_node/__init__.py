"""The driver that runs each member as a gRPC node. See docs/how-to/deployment.md."""
