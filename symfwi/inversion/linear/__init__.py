"""Part of a package."""
