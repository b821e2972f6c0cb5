"""Distributed arrays: blocks, pencils, sampling, memory, and errors that are raised on all ranks together."""
