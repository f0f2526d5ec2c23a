"""Run a plan: its events, zones and triggers, and the recording of its frames."""
