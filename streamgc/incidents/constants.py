"""The tuned constants of incidents. `benchmarks/incidents.py rules` shows what each rule earns.

A step is one row; for errors, one report. On a fast feed it is `STEP_SECONDS` of rows.
"""

# The pace of a feed.

FAST_RATE = 50.0
STEP_SECONDS = 0.25
"""From this rate up, rows are pooled into steps of this length. Such feeds have artefacts, like a
blink or a knock, that last hundreds of rows and are no fault."""
WARM_UP, ERROR_WARM_UP, FAST_WARM_UP = 150, 250, 48
FEWEST_WINDOWS = 4
"""The steps that show enough episodes for a record, and unless the feed is fast, so many of the
mean's windows. Errors need more, since a model that is fitted on few rows flatters them."""
HISTORY = 1024
"""Rows that a prediction, a diagnosis and a trace can look back on. A power of two."""

# What is watched: the lengths of each running mean, in steps; then on a fast feed.

VALUE_WINDOWS = (1, 32), (16,)
NOISE_WINDOWS = (8, 32, 128), (16, 64)
RELATION_WINDOWS = (8, 32), ()
"""For the errors that are left given other channels in the same row."""
LINK_WINDOWS = (32, 128), (16, 64)
CALENDAR_WINDOWS = (8,), (64,)
STRAY_WINDOWS = (128,), ()
QUIET_WINDOW = 64
"""Over fewer steps than this, ordinary noise is often near 0."""

# Records.

EPISODE_STEPS = 32
"""An episode ends when its peak has stood for this many steps, and its window."""
EPISODES = 6
"""The highest so many are kept, so that there are others when one is forgotten."""
YOUNGEST = 32
"""The latest steps may hold a fault that is not yet seen. They set no record, and fit no model."""
SECOND_FROM = 1600
"""From this many steps on the record is the second highest episode: once is not yet normal."""
REMEMBERED_STEPS, REMEMBERED_DAYS = 20_000, 15
"""An episode is forgotten after both. The days hold any weekly routine twice."""
LOUD = 0.7
LONGEST_LOUD = 256
"""Past this share of its bar, a mean is not learnt from, and its episode goes on, for up to so
many steps. A fault that is not yet seen then cannot raise its own bar."""

# Bars. A bar is a distance from the mean's usual level.

LIGHT_TAIL, HEAVY_TAIL = 2.0, 4.5
TAIL_DEVIATIONS = 2.0
"""A bar is the record times a factor between these two: the record over so many deviations. A
record that already stands far out will be broken by more."""
OTHER_SIDE = 0.3
"""A record is at least this share of the range, so that a side which was never tried has one."""
FEW_READINGS = 200.0
"""The bar is raised by this over the number of readings seen..."""
REPEAT_ROWS, REPEAT_SECONDS = 32, 1200.0
"""...in which a value that only repeats counts once in so many rows, or seconds if that is less."""
WANDER_CAUTION, ERROR_CAUTION = 8.0, 3.0
"""And by this over the root of the independent stretches seen, which are few where a level
wanders: for values, and for errors."""
BAR_FACTORS = {"low": 1.4, "normal": 1.0, "high": 0.85}
"""By `--sensitivity`."""
RELATION_FACTOR, LINK_FACTOR = 1.3, 1.8
"""Same-sample relations and links are chosen for their fit, which flatters the record."""
VANE_FACTOR = 4.0
"""A direction grows erratic whenever what it is the direction of, such as wind, dies down."""
LEAST_NOISE_CHANGE = 0.35
"""In deviations of the errors. Noise that has changed by less than a half is no fault."""
LEVEL_SHARE = 0.002
LEAST_STEPS = 2.0
"""No value's bar is under this share of its level, or this many of the sensor's own steps. While
few readings have been seen, the first also holds for errors, and for their ranking."""
STILL_SHARE, STILL_UNIT = 0.02, 0.23
"""For a channel that has never moved, the bar is this share of its level, which a battery's next
percent is not. Leaving 0, or a flip, is at least 1 over the second: it alarms after about a day."""
STILL_CHANGES = 4
"""A channel that has changed more often than this is a rare count, however briefly it moved."""
FEWEST_CHANGES = 30
"""Fewer do not show how long a channel may rest."""
SHORTEST_RUN, FAST_RUN_SECONDS = 10, 2.0
"""The fewest reports for which a channel is stuck or silent; on a fast feed, also the seconds."""
FREQUENT_STRAYS = 0.04
"""The least share of strays that is a fault. Three in a hundred reports are not."""
SHOCK = 4.0
"""An error counts for at most so many large ones, so that one shock is no fault. A jump counts
whole: that is 17 deviations of Gaussian errors, and more as their tail is heavier."""
CEILING = 1.5
"""A mean is followed up to this many bars, so that a large fault ends as soon as a small one."""
FAST_CLIP = 2.0
"""On a fast feed a step counts for at most this many bars, so that a fault must last seconds."""

# Links. A size is the deviation of what the source contributes, in those of the errors.

WEAKEST_LINK, DOUBLING_LINK = 0.45, 1.0
"""The least size at which a link is watched for a break, and for twice its effect. Weaker ones
come and go in ordinary running."""
STRONGEST_LINK = 1.25
"""A stronger link is judged as if its errors were larger, so that a slight change is no fault."""
LEAST_LINK_SCORE, LEAST_LINK_CHANGE = 5.0, 0.3
"""The evidence must be so many deviations from a sound link's, and this share of a broken one's."""
LINK_CLIP = 3.0
"""Bounds each factor of the evidence, so that no single row decides it."""
LINK_DRIFT_STEPS = 16
"""What a source contributes more slowly than this is no evidence."""

# The calendar.

FEWEST_DAYS = 3
"""Working days, or days of the weekend, that show a routine."""
HOURS_EITHER_WAY = 1
"""A routine may move by this much, as at a change to summer time."""
ROUTINE_SHARE = 0.25
DAYS_CAUTION = 4.0
"""The bar is the width of what this hour has held, and at least this share of the whole range;
raised by the second over the number of days."""

# The model.

FEWEST_REPORTS, MOST_REPORTS = 60, 4096
"""For a prediction. More would add little, and follow a change later."""
KEPT_GAIN = 0.05
"""A source that the map has dropped stays while it explains this share of what is left. The map
may let a broken link go before that is an incident."""
NEIGHBOURS, NEIGHBOUR_GAIN = 3, 0.1
"""The most channels in a same-sample relation, and the share of the errors that each explains."""
NEIGHBOUR_ROWS = 30.0
"""That share is at least this over the rows, which chance does not reach."""
LARGE_ERROR = 0.99
"""The quantile of a channel's errors by which its faults are measured against others'."""

# The life of an incident.

ACCEPT_ROWS, ACCEPT_SECONDS = 2000, 180.0
LONGEST_ACCEPT_SECONDS, FEWEST_ACCEPT_ROWS = 20 * 3600.0, 64
"""By default a change is the new normal after this many rows and seconds, whichever is longer;
but within a day, unless that leaves too few rows to learn it from."""
REVIEW_STEPS = 8
"""An open incident is looked at this often; and at each of a suspect's first `FIRST_STEPS`."""
FIRST_STEPS = 12
"""Suspects that begin within so many steps of another's alarm began together, and are ranked."""
FOLLOWING_STEPS = 128
"""Where the map leads from one to the other, a consequence may take this long."""
SETTLED_STEPS = 64
"""After this many steps from its alarm, a suspect's kind stands, unless it sticks or is silent."""
CALM_STEPS = 16
"""A suspect has recovered once it has not been `LOUD` for so long."""
PLAIN_SCORE = 2.0
"""Where a mean has had this score, longer ones only echo the fault, and are not waited for."""
ONSET_RATIO = 0.3
"""A fault began when its mean was last under this share of its bar."""
FOLLOWER_ERROR = 2.0
"""A channel only follows its faulty parents if its errors are under this many deviations, once
those are widened by what the parents passed on."""
LEARNING_STEPS = 128
"""The longest means take so long to show a change. If it was accepted before that, an onset within
these steps is more of the same."""
RETURN_STEPS = 32
"""A return to the normal from before an accepted change is learnt after this many steps."""
KIND_PRICE = 4.0
"""What each fitted number of a diagnosis must gain, in twice the log-likelihood."""
BROKEN = 0.3
"""A link that keeps less than this share of its effect has broken."""
ONE_SIDED_SHARE = 0.85
"""A level has moved if this share of its squared distances from before lies on one side."""
USUAL_CONTRIBUTION = 5.0
"""Beyond this many deviations, what a parent contributes makes a prediction that much less sure."""
RIVAL_SHARE = 0.5
"""A neighbour whose errors are this share of the largest may be the origin instead."""
GROWTH_SHARE = 0.25
"""So may a same-sample parent with this share, if its errors are large ones on the whole."""
MOST_SUSPECTS = 10
KEPT_INCIDENTS = 20

# Explanations.

JUDGED_STEPS = 60
"""Unless told otherwise: long enough for most consequences, and too short for much else."""
