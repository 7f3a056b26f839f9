"""The map: local means predicted between the roads, by kriging."""
