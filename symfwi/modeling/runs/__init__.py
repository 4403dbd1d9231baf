"""Run the shots of a survey in this process, and add up their misfits and gradients."""
