"""What `starting_model` learns from records, one property of the ground at a time.

`water` finds a sea, with the help of the `direct_wave` and the floor's `echo`. `shear` maps vs from
the surface waves, and `decay` measures losses. `site` holds all that for one survey, and
`estimates` has the rule that makes each parameter of it.
"""
