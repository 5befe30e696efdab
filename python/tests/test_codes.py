import json
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np
import pytest

from darn.codes import ERASED, Code


@pytest.mark.parametrize("name", ["ldpc2", "ldpc16"])
def test_errors_and_erasures_are_corrected_in_any_shape(name: str) -> None:
    code = Code(name)
    messages = np.random.default_rng(1).integers(0, code.field_size, (2, 150, code.dimension))
    sent = code.encode(messages)
    received = sent.copy()
    received[..., 3] ^= 1
    received[..., 40:45] = ERASED
    decoded = code.decode(received)
    assert decoded.ok.shape == (2, 150)
    assert decoded.ok.all()
    assert (decoded.words == sent).all()
    assert (decoded.messages == messages).all()
    assert (code.decode(received[1, 7]).messages == messages[1, 7]).all()


def test_soft_decisions_do_what_hard_ones_cannot() -> None:
    code = Code("ldpc2")
    sent = code.encode(np.random.default_rng(2).integers(0, 2, (260, code.dimension)))
    ratios = (1 - 2.0 * sent) * np.where(np.arange(code.length) % 8 == 0, -0.3, 4)
    assert (code.decode_soft(ratios, "belief").words == sent).all()
    assert not code.decode(ratios[:4] < 0, "belief", iterations=5).ok.any()


@pytest.mark.parametrize(
    "channel", [{"ebn0": 2.6}, {"errors": 450}, {"error_rate": 0.05, "erasure_rate": 0.05}]
)
def test_a_seed_gives_the_counts_of_the_command(channel: dict[str, Any]) -> None:
    tally = Code("ldpc2").simulate("belief", trials=100, iterations=6, seed=5, **channel)
    options = {"code": "ldpc2", "decoder": "belief", "trials": 100, "iterations": 6, "seed": 5}
    words = [f"--{name.replace('_', '-')}={value}" for name, value in (options | channel).items()]
    printed = subprocess.check_output(
        [Path(sys.executable).with_name("darn"), "sim", "--json", *words]
    )
    (point,) = json.loads(printed)["points"]
    assert (tally.trials, tally.failures) == (100, point["failures"])
    assert 0 < tally.bit_error_rate == pytest.approx(point["bit_error_rate"], 1e-5)


def test_what_is_wrong_is_named() -> None:
    code = Code("ldpc2")
    for call, cause in [
        (lambda: Code("ldcp2"), "ldpc2"),
        (lambda: code.encode([0, 1]), "last axis"),
        (lambda: code.encode(np.full(code.dimension, 256)), "from 0 to 1"),
        (lambda: code.decode(np.zeros(code.length, int), "guess"), "belief"),
        (lambda: code.decode_soft(np.full(code.length, np.nan)), "NaN"),
        (lambda: code.simulate(), "one channel"),
        (lambda: code.simulate(errors=10**6), "do not fit"),
    ]:
        with pytest.raises(ValueError, match=cause):
            call()  # type: ignore[no-untyped-call]


def test_the_rest_needs_no_numpy() -> None:
    program = (
        "import sys; sys.modules['numpy'] = None; import darn; darn.encode(b''); import darn.codes"
    )
    run = subprocess.run([sys.executable, "-Ic", program], capture_output=True, text=True)
    assert "darn.codes needs NumPy" in run.stderr
