"""The formats of result files: a module for each, and what they all hold."""
