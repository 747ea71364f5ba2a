"""The stand-in for `gpude.scan`, which records a loop."""

from typing import Any

from gpude._jit.errors import TraceError
from gpude._jit.interpreter.calls import STAND_INS
from gpude._jit.recording.complex import lift_any
from gpude._jit.recording.loop import leaves, repeat
from gpude._jit.recording.session import current
from gpude._jit.recording.symbolic import rule_of
from gpude._jit.recording.traced import Traced, take
from gpude._jit.scan import checked_columns, checked_pair, scan


@rule_of(scan, table=STAND_INS)
def _scan(step: Any, state: Any, data: Any) -> Any:
    columns, as_item = leaves(tuple(map(lift_any, checked_columns(step, data))))
    start, as_state = leaves(state)
    as_outputs = []

    def one_round(k: Traced, *carried: Traced) -> Any:
        item = as_item([take(column, k) for column in columns])
        returned = current().call(
            step, as_state(carried), item if isinstance(data, tuple) else item[0]
        )
        (after, _), (outputs, as_output) = map(leaves, checked_pair(returned))
        if len(after) != len(start):
            raise TraceError(
                f"The state has {len(start)} real parts, and the step returns {len(after)}. Start "
                "from a state of the same form, with 0j for a complex zero."
            )
        as_outputs.append(as_output)
        return after, outputs

    lasts, stacked = repeat(one_round, start, len(columns[0]))
    return as_state(lasts), as_outputs[-1](stacked)
