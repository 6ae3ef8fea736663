"""From equations to source, and from source to machine code on disk."""
