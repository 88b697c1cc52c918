"""The files in a node's directory that its owner writes."""
