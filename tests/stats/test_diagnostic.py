import pytest

from streamgc.stats.diagnostic import Diagnostic


@pytest.mark.parametrize(
    ("flags", "python"),
    [
        ("Add --filter season:52.18.", 'Add filter="season:52.18".'),
        ("Add --filter 'angle@Wind (deg)', then", 'Add filter="angle@Wind (deg)", then'),
        ("Use --method mbts-refined; or", 'Use method="mbts-refined"; or'),
        ("Try --order auto, or lower --order.", 'Try order="auto", or lower order.'),
        ("--memory 12,000, or raise --min-effect.", "memory=12_000, or raise min_effect."),
        ("Give --rate HZ or --keep-strays.", "Give rate=HZ or keep_strays=True."),
        ("Leave one out with --exclude.", "Leave one out."),
        ("a--order is constant", "a--order is constant"),
    ],
)
def test_flags_are_respelt_as_keywords(flags, python):
    assert Diagnostic("cycle", flags, ("a",)).in_python() == Diagnostic("cycle", python, ("a",))
