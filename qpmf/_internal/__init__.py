"""Plumbing with no mathematics in it: writing files safely, paths, and loading or pickling step rules."""
