"""From hydrophones' records to the water, the wavelet and the speed of the rock below.

images.py     the direct wave and the floor's echo in closed form
near.py       a shot's nearest traces, and the wavelet that fits such waves to them
sounding.py   the water's speed and depth, its surface, and the kind of source
rock.py       the speed below the floor, from refractions
moveout.py    the same from reflections, where refractions do not reach
"""
