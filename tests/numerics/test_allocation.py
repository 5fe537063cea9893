"""Large arrays are used again, but never while anything still holds them."""

import torch

import optisys as osy
from optisys.numerics.allocation import empty

SHAPE, LIKE = (1500, 1500), torch.zeros((), dtype=torch.complex128)


def test_a_block_is_reused_only_after_its_last_view_is_gone():
    osy.clear_cache()
    first = empty(SHAPE, LIKE).fill_(1)
    address, row, array = first.data_ptr(), first[3], first.detach().numpy()[5]
    del first
    second = empty(SHAPE, LIKE).fill_(2)
    assert bool((row == 1).all())
    del row
    third = empty(SHAPE, LIKE).fill_(3)
    assert (array == 1).all()
    del array
    fourth = empty(SHAPE, LIKE)
    assert fourth.data_ptr() == address not in (second.data_ptr(), third.data_ptr())
    assert bool((fourth == 1).all())  # the very block, and not fresh pages at its address
