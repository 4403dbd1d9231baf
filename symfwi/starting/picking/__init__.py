"""First breaks: it takes records, and gives a time with its error for each trace that shows one.

gather.py        one shot's traces, filtered and sampled by the period of their first arrivals
evidence.py      how much each sample looks like a first break
tracking.py      the best curve through that evidence, outwards from the source
lobes.py         the lobes near that curve, and the odds that each is the first
refinement.py    one lobe's onset on each trace, which gives `breaks`
picker.py        measures what those steps need to know of a survey, and runs them
time_zero.py     when each shot was fired, from reciprocity and from the nearest traces
doubts.py        the picks that contradict their own shot, or the others
first_breaks.py  from records to picks
"""
