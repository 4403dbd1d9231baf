"""Run the shots of a survey in this process, and add up their misfits and gradients.

`SurveyRun` takes a discrete model and a survey, and shares the shots out among threads. `gradient`
has the adjoint-state method for one shot, and the chain rule from the shots' sum to the parameters.
"""
