"""From an ultrasonic array's capture to the speed, the thickness and the pulse of a specimen.

capture.py    all traces as complex signals, and their stacks along curves
echoes.py     what the back wall's echoes and the lateral wave tell
"""
