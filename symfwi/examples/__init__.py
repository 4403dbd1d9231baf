"""Complete experiments, as `symfwi example` runs them. Their interface may change."""
