"""Reading users' files and checking them against `data_specs`."""
