"""All that determines a reconstruction, but for its sample. Planning reads this, so it loads no kernel."""
