"""From hydrophones' records to the water, the wavelet and the speed of the rock below.

images.py     the direct wave and the floor's echo in closed form
near.py       a shot's nearest traces, and the wavelet that fits such waves to them
floor.py      the depth under one shot
sounding.py   the water's speed and depth, its surface, and the kind of source
breaks.py     the first breaks of refractions
moveout.py    a trend from reflections, where there are no refractions
rock.py       the speed below the floor, from either
"""
