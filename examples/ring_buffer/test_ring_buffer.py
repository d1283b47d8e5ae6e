import random
from collections import deque
from pathlib import Path

import spasm


def test_behaves_as_a_deque_while_its_counters_wrap(target):
    m = spasm.Machine(spasm.build(Path(__file__).with_name("ring_buffer.py"), target, defines={"CAPACITY": 4}))
    ring = {"written": 2**32 - 20, "taken": 2**32 - 20, "slots": [0] * 4}
    rng, model = random.Random(1), deque()
    for _ in range(200):
        if rng.random() < 0.5:
            byte, has_room = rng.randrange(256), len(model) < 4
            assert m.call("ring_put", ring, byte) == has_room
            if has_room:
                model.append(byte)
        else:
            assert m.call("ring_take", ring) == (model.popleft() if model else -1)
        assert m.call("ring_count", ring) == len(model)
    assert ring["taken"] < 200
