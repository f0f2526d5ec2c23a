"""From the TOML of a scenario to a checked, frozen plan. Nothing here runs it."""
