from ecgbio.training.result import Comparison, Training


def test_the_summary_says_whom_it_measured_and_how_low_a_far():
    comparison = Comparison("mine", 12, True, False, 0.8, 0.9, 0.05, 0.04, standard_error=0.01)
    lines = str(Training(None, [comparison], measured_far=0.1)).splitlines()
    assert lines[:3] == [
        "On people who were left out of training:",
        "data set  owners  TAR % at a FAR of 1.29%  EER %",
        "mine          12  old 80.0, new 90.0       old 5.0, new 4.0",
    ]
    assert "measured down to a FAR of 10%, and assumed below" in lines[-2]
    assert lines[-1] == "The new weights are better than the old."
