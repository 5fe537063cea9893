"""Tables at the size that laboratories build them, with no grids: from cold, warm, and against independent sums."""

import sys
import time
from pathlib import Path

import numpy as np
from common import alone, finish, plain_asm_seconds, report, seconds

import optisys as osy

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from real_table_truths import oalqg_field, tweezers_field
from real_tables import InchOALQG, Tweezers

TABLES = {"tweezers": (Tweezers(), tweezers_field), "inch OALQG": (InchOALQG(), oalqg_field)}


def measured(name):
    """The seconds from cold, warm and as the plan expects, and the field on a view."""
    osy.load("hubble")()  # pays for the imports
    osy.clear_cache()
    table = TABLES[name][0] if name != "oalqg_table" else None
    system = table.system(view=table.view()) if table else osy.load(name)
    start = time.perf_counter()
    result, cold = system(), time.perf_counter() - start
    return cold, seconds(system, 3), system.plan().seconds, result["end"].data.numpy() if table else None


def main():
    yardstick = plain_asm_seconds(2048)
    report("plain ASM at 2048², seconds", yardstick)
    found = {name: alone(measured, name) for name in ("tweezers", "inch OALQG", "oalqg_table")}
    for name, ((cold, warm, expected, field), peak) in found.items():
        more = 3 if field is None else 1  # for doublets
        report(f"{name}, from cold, in plain ASM steps", cold / yardstick, at_most=8 * more)
        report("  warm", warm / yardstick, at_most=0.7 * more)
        report("  plan.seconds over the warm time", expected / warm)
        report("  peak memory, GB", peak / 1e9, at_most=1.5 * more)
        if field is not None:
            table, truth = TABLES[name]
            exact = truth(table, table.view().x.numpy(), table.view().y.numpy())
            report("  error", np.linalg.norm(field - exact) / np.linalg.norm(exact), at_most=1e-3)
    finish()


if __name__ == "__main__":
    main()
