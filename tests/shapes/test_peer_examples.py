import pytest
from peer_examples import EXAMPLES, middle
from truth import error


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_of_another_library_meets_the_tolerance(name):
    run, truth = EXAMPLES[name][1]()
    assert error(middle(run()), truth()) < 1e-3
