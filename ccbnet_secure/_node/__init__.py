"""The driver that runs each member as a gRPC node. See docs/deployment.md."""
