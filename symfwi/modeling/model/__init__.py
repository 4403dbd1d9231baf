"""A checked model on a scheme's grid, at one time step: all that the shots of a call share."""
