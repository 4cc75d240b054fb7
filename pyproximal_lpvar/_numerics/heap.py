"""Keep the temporary arrays of an iteration from going back to the system."""

import numpy as np

#: The size of the block, in arrays. Twice as many are then kept, which is more than a step frees.
_ARRAYS = 8
#: The allocator does not adapt to larger blocks than this.
_MOST_BYTES = 31 << 20


def keep_freed(nbytes: int) -> None:
    """Have the allocator reuse freed arrays of this size, which saves a page fault for every 4 kB.

    glibc keeps up to twice the largest block that it has seen freed; see ``M_MMAP_THRESHOLD`` in
    mallopt(3). So free one. It is never written to, and costs neither time nor memory.
    """
    np.empty(min(_ARRAYS * nbytes, _MOST_BYTES), np.uint8)
