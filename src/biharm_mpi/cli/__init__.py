"""The command line: a module for each command, whose `run` is collective, and the parts that they share."""
