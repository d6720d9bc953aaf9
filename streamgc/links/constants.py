"""The tuned constants, in the order of a fit. `benchmarks/map_rules.py` shows what they earn."""

# How much data there must be.

FEWEST_MAP_ROWS = 40
"""A target's own terms and `SPARE_ROWS`."""
SPARE_ROWS = 20
"""A target needs this many reports more than it has terms."""
FEWEST_SWITCHINGS = 10
"""Fewer events than this cannot pass the confirmation, whatever they follow."""
ENOUGH_DATA = 0.05
"""There was enough data if a link of this strength would have been found."""

# Terms.

SINGLE_LAGS = 4
"""Most effects arrive within so many samples, where a mean of lags would blur their sign."""
SWITCH_LAGS = 16
"""So many of a switch's own lags stand singly, where rows are plenty. It may be on for a set time,
which a mean of lags would blur, and a channel that only follows it would then seem to end that."""
REACH = 128
"""The means go back this far. A sharp delay is found further back still, by `distant_lags`."""
ROWS_A_LAG = 12
"""A mean over more than this share of the rows is more a trend than a lag."""
MOST_OFFERED = 2400
"""With more terms than this, each channel's past is cut into fewer, wider means."""
FURTHEST = 512
"""The longest sharp delay: eight hours of readings a minute apart."""
ROWS_A_DISTANT_LAG = 8
"""A delay must fit so many times into the rows."""
LAGGED_PAIRS = 2**22
"""Bounds pairs times lags in the search for distant lags."""
DISTANT_SOURCES = 3
"""More peaks than this for one target are echoes of the first ones."""
DISTANT_PRICE = 4.0
"""Added to a source's price for a distant lag, since errors are not quite white."""

# What channels share.

MOST_SHIFTS = 8
"""Each is a term of every model."""
SHIFT_LEAD = 8
"""A channel that shifts up to so many rows before the others may be their cause."""
NEAR_DAILY = 0.15
"""A cycle that comes a whole number of times a day, to within this, is part of the day's shape."""
MOST_FACTORS = 3
"""Further components are seldom spread widely, and would take true links with them."""
FACTOR_CHANNELS = 6
"""A component of the errors is a hidden factor only if it is spread over this many channels..."""
FACTOR_SIZE = 3.0
"""...and the first has the variance of this many. A few close pairs do not reach that..."""
FACTOR_MARGIN = 1.3
"""...and this many times what chance gives, which is much in a short record."""
FACTOR_REACH = 8
"""A factor's own memory is taken up by the channels' pasts beyond this lag."""

# A target's own past.

VOLATILITY_ROWS = 96
"""Enough errors to know their size to within a tenth."""
CALM_WEIGHT = 0.5
"""A row's variance is that of the errors just before it, plus this share of the usual one."""
LOUDEST = 100.0
"""One squared error counts for at most so many usual ones in that, so that it silences no rows."""
CLIP = 3.0
"""Errors count up to this many robust deviations, so that a few large ones decide nothing."""

# The choice of terms.

MOST_SOURCES = 8
"""Bounds the cost of a target. The sources after these add little, and are mostly proxies."""
MOST_TERMS = 24
"""Three for each source."""
LENIENCE = 3.0
"""How much cheaper a source is in the shortlist than in the exact choice that follows."""
HELD_PRICE = 0.6
"""A link that is in the map already pays this share of the price..."""
HELD_RELIEF = 1.5
"""...and has its bar lowered by this much: it is no longer the best of many."""

# Curves.

BEND_ROWS = 2048
"""A term that explains `CURVE_SHARE` stands nine standard errors out of so many rows."""
PRODUCT_LAGS, FACTOR_SERIES = 3, 48
"""Products are tried of lags up to the first, as far as channels times lags stay in the second."""
BEND_LAGS, BEND_SERIES = (1, 2, 3, 4, 6, 9), 96
"""Likewise the lags at which a channel is tried bent, besides those of its linear terms."""
PARTNERS = 12
"""One factor of a product is among the so many most promising."""
KNOT_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
"""The quantiles at which a curve may bend."""
LEAST_BEND = 0.02
"""The share of the errors that a term must explain at first sight, to be tried exactly."""
MOST_PRODUCTS, MOST_BENT = 6, 2
"""The products, and the bent lags, that are tried exactly in one round."""
BEND_ROUNDS = 3
"""A strong curve hides weaker ones, so what it leaves is searched again."""
CURVE_SHARE, FURTHER_CURVE_SHARE = 0.05, 0.02
"""What a curve must explain to bring in a source, and otherwise. Real signals all bend a little."""
CURVES_OF_ALPHA = 0.2
"""The share of `alpha` for the sources that have a curve."""
BENT_SHARE = 0.05
"""A link is called nonlinear if a straight line leaves this share of its effect."""
AGAINST_SIGN = 0.2
"""A link "drives", rather than raises or lowers, if this share of its curve runs the other way."""

# Confirmation.

FIRM_SCORE = 3.2
"""Enough for a link that is known already, and so is not the best of many."""
CLEAR_MARGIN = 1.25
"""A source with this many times its bar is not judged again when a weaker one goes."""
MOST_STEP_UP = 50
"""Each link that is found raises the level for the others, up to this many times."""
NEARLY = 4.0
"""A link is possible if it would be confirmed at this many times the level..."""
FEW_STEPS = 5
"""...or if it would by least squares alone, and its source stepped at most so often..."""
PLAIN_ANSWER = 0.2
"""...or if it rests on one event, but is this strong."""
WITHOUT_BEST = 0.6
"""Without its best stretch of sqrt(n) rows, the evidence must still reach this share of the bar."""
MOST_RELIEF = 3.0
"""An exact link among normal signals makes the score's variance this many times too large.
Weaker ones get little relief, since a few large errors can pass for one."""
STEP_ROWS, STEP_SHARE = 0.02, 0.9
"""A source moves in steps if that share of its rows holds this share of its squared changes."""
SHORTEST_STRETCH = 100
"""The fewest rows that are judged alone, and the fewest sums that strength is measured on."""
MOST_STRENGTH = 20.0
"""That of an exact copy, which would otherwise be infinite."""
WANDERING = 150
"""A target wanders if its variance is that of its errors times the rows over this, or more."""
SLOW_STRETCHES = 24
"""A contribution wanders as far as it survives being averaged over this few stretches."""
SHORTEST_SLOW = 16
"""In shorter stretches, any cycle would seem to wander."""
DRIFT_ALLOWANCE = 1.4
"""From the normal's 1% point to that of a cointegration test."""
NEW_SLOPE = 1.5
"""A link that is this much larger in a late stretch is new, and its strength is that stretch's."""
STRETCH_PRICE = 8.0
"""What a late stretch pays, in its squared score, for being one of several that are tried."""
SHRUNK, HELD_SHRUNK = 2.5, 3.5
"""The standard errors by which a link must have lost half its size; more if it is in the map."""

# Same-sample pairs.

LEAST_CORRELATION = 0.12
"""It explains as much as a link of `LEAST_STRENGTH`."""
CLOSE = 1 / 3
"""A hidden factor leaves partial correlations of up to about this among the channels that feel it
best. Where there is one, a pair counts only if one of the two is this close to some channel."""
PARTIAL_RIDGE = 0.01
"""Keeps partial correlations finite among dependent channels, as after an average reference."""
HELD_SHARE = 0.8
"""A pair that is in the map already need only keep this share of the least correlation."""
SKEW_WEIGHT = 2.0
"""Within one sample a lead shows only faintly, and skew, where there is any, more surely."""
ONE_WAY, ONE_WAY_MARGIN = 4.0, 2.0
"""The standard errors that a lagged link is worth if it has so many times its bar, and no reverse.
For the reverse to hold within the sample, its lagged effects would have to cancel exactly."""
ORDER_ROWS = 2048
"""The rows on which the pairs are directed. With half as many, a curve's direction is less sure."""
ORDER_SPANS = ((1, 1), (2, 2), (3, 4), (5, 8), (9, 16))
"""The lags of a cause that are taken along with its present."""
ORDER_KNOTS = 8
"""Enough to follow a curve that saturates at both ends."""
HUBER = 2.0
"""In mean sizes of the errors: 1.6 deviations of normal ones."""
ORDER_NOISE = 0.5
"""The standard error of the difference between two orders' costs, over the root of the rows."""
HELD_DIRECTION = 0.5
"""By how many of those a pair's direction must lose, to be turned round in the live map."""
SURE = 0.9
"""A pair is drawn as an arrow from this confidence on."""

# Pruning.

LEAST_STRENGTH = 0.015
"""Weaker links are mostly what a linear model leaves over, and of no use to anyone."""
OF_REVERSE = 0.5
"""Noise on a source's sensor makes its target seem to predict it: weakly, with the same sign."""
OF_OPPOSED = 0.1
"""A clear reverse link of the other sign is what a controller makes, and may be weaker still."""
ONE_SIDED = 2.0
"""A same-sample pair is a link if its lagged evidence is this much stronger one way."""
OF_STRONGEST = 0.2
"""Likewise it leaves a little for the source's own neighbours to add."""
OF_SLOW = 0.1
"""A link into a slow sensor goes if its reverse, summed over a report, has this share of it."""
LEFT_BY_CAUSES = 0.25
"""A source goes if causes within the sample leave it less than this share of its strength."""
HELD_BONUS = 1.5
"""A link that is in the map already counts as this much stronger, so that it does not flicker."""

# Mixing.

AT_ONCE = 3.0
"""A link is checked if the errors of its ends correlate by so many standard errors."""
PLAINLY_MIXED = 0.25
"""A channel whose errors correlate with another's by this much shares a good part of them."""
MIRRORED_SHARE, FEWEST_MIRRORED = 1 / 3, 3
"""Channels are mixed if this share of their links is the same backwards: on a scalp it is over
half, and among rivers and prices about none. Without a rate it must be so many links, or all."""
FEWEST_MIXED = 6
"""Without a rate, fewer channels that share their errors are more likely a plant than a cap."""
OWN_REACH = 16
"""The target's own lags in the check. Those beyond add little to what a fast signal knows."""
MOST_ECHO = 0.6
"""A link may keep less than this share of its evidence in reversed time. Mixing keeps it all."""
CLEAR_ECHO, CLEAR_STRENGTH = 0.35, 0.025
"""One that pruning dropped must keep less, and be this strong without what it keeps."""
HELD_ECHO = 0.25
"""A link that is in the map already may keep this much more."""
SELECTION_ALLOWANCE = 0.7
"""Links were chosen in true time, so under mixing their scores have about this mean."""
