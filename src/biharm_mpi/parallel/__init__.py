"""Distributed arrays: pencils, faces, transforms, and errors that are raised on all ranks together."""
