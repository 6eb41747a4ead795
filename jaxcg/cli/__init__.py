"""The jaxcg command, one file per subcommand. Private."""
