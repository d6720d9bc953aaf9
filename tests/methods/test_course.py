import numpy as np
import pytest

from streamgc import InputError, time_course
from tests.support.trials import trials

LATE = np.r_[np.zeros(60), np.full(40, 0.4)]


def test_a_link_shows_in_the_windows_that_hold_it():
    course = time_course(trials(0, link=LATE, evoked=4, levels=3), "200ms", "0.2s", rate=100)
    np.testing.assert_allclose(course.times, [0.095, 0.295, 0.495, 0.695, 0.895])
    assert np.argwhere(course.significant).tolist() == [[3, 0, 1], [4, 0, 1]]
    assert "ch0 -> ch1: 0.695 to 0.895 s" in str(course)
    assert [warning.kind for warning in course.warnings] == ["evoked_removed"]
    assert course.to_dataframe().query("significant").time.tolist() == course.times[3:].tolist()


def test_alpha_is_for_the_whole_course():
    courses = (time_course(trials(seed, 20, link=0), 20, order=2) for seed in range(40))
    assert sum(course.significant.any() for course in courses) <= 4


def test_windows_stop_where_most_trials_have():
    x = trials(0, 20)
    assert time_course([x[0], *x[1:, :50]], 25, 25).starts.tolist() == [0, 25]


@pytest.mark.parametrize(
    ("x", "window", "message"),
    [
        (trials(0)[0], 20, "needs trials"),
        (trials(0), 101, "the trials 100"),
        (trials(0), 5, "longer than the order"),
        (trials(0), "1s", "sample rate is not known"),
        (trials(0), "long", "neither a number"),
    ],
)
def test_a_window_that_cannot_be_is_refused(x, window, message):
    with pytest.raises(InputError, match=message):
        time_course(x, window)
