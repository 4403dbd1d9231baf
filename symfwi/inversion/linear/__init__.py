"""The problem linearised about a background model: its `jacobian`, and `migration` with it."""
