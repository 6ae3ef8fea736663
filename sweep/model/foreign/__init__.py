"""Readers of other programs' model files. They evaluate nothing, and open no other file."""
