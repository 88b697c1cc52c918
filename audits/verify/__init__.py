"""Internal: `ccbnet-audit verify`, which tests the roles against simulation-based security."""
