"""Arrays and tables in, matplotlib Axes out. Private."""
