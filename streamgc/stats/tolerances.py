"""What a spike is, when channels are dependent, and when one is constant."""

# Spikes, which are taken as missing.

SPIKE = 1e6
"""A jump of this many times the channel's ordinary jump is a faulty reading. Kept, it would leave 4
digits of the signal in sums of squares, and take tens of memory lengths to fade.

For the sequential test and the window methods, the ordinary jump is the largest before it, so that
heavy tails and switched loads are safe. The filters take the mean jump, which is a few times
stricter, because a filter smears a spike into a slow decay that no later check could recognise."""

WARM_UP_JUMPS = 32
"""So many jumps show what is ordinary for a channel, and are themselves judged in hindsight. The
sequential test takes more spikes than this in a row for a new level."""

SPIKE_AT_START = 1e18
"""A filter cannot take back its output, so until it knows a channel's jumps it refuses only values
that no unit explains."""

FAR = 1e3
OUT_OF_RANGE = 1e7
"""In typical deviations from the median, which only a window method knows. It cannot restart at a
new level, so it cuts by value: nothing within `FAR` is a spike, and everything past `OUT_OF_RANGE`
is one, however it was reached, since the rest of the channel would be lost in rounding."""

DIAGNOSIS_OUTLIER = 50
"""In widths of the central 90% of a channel. The diagnosis leaves out far more than the tests do:
it decides no link, and one modest outlier would hide a trend or a spectral line."""

# Dependent channels. Each is the share of a variance that other variables leave unexplained.

DEPENDENT_SHARE = 1e-6
"""Channels are reported as dependent when an eigenvalue of their correlation matrix is below this:
above rounding to four or five digits, as in a text file, and far below any sensor's own noise."""

INVOLVED = 1e-5
"""A channel is named in that report if it has this share of the relation. A small part of a total
counts; what an unrelated channel gets by chance is about `DEPENDENT_SHARE` over the rows."""

COLLINEAR = 1e-10
"""A term or a channel is left out of a fit, or treated as a copy, below this. It is far stricter
than `DEPENDENT_SHARE`, which only warns: a smooth signal's lags are nearly so, yet needed."""

COLLINEAR_UNCENTRED = 1e-11
"""`COLLINEAR` for the pairwise sequential test, which measures against sums of squares about a
level that trails the mean. Those are up to ten times the centred ones."""

EXACT = 1e-12
"""No window model is credited with leaving less than this share of its target's sum of squares,
which caps every index at ln(1 / EXACT) = 27.6."""

# Constant channels. Units are arbitrary, so a raw channel is constant only if its values are equal.

FEWEST_VARIED = 3
"""A window's channel is constant unless so many values differ from its median. Fewer would be
fitted exactly by whichever channel happened to move just before them."""

STUCK_AFTER = 256
"""A stream has no end at which to count, so the sequential test calls a channel that has moved
constant after so many equal samples in a row, or more if it is known to rest for long."""

FLAT = 1e-9
"""A standardised channel whose sum of squares over the rows in use is below this is constant on
those rows, whatever it does in the rows that gaps and lags leave out."""

NEARLY_FLAT = 1e-3
"""A standardised channel with less variance than this on the rows that it shares with another
cannot be shown to copy it. Wider than `FLAT`, since a ratio must be right to within `COLLINEAR`."""

FROZEN_ROWS = 64
FROZEN_SHARE = 0.1
"""A stretch in which no channel changes is left out of a window if it has so many rows and is this
share of the whole. Shorter ones are ordinary in coarse or held signals."""
