"""Where vehicles are: built-in roads, and users' traces."""
