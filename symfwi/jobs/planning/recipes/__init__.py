"""One file for each kind of survey, which makes the choices that depend on its physics."""
