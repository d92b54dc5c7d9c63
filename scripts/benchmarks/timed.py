"""Times one piece of work in a process of its own, with whichever scanfit the PYTHONPATH leads to.

It takes CPU time, since the two sides of a row do not run in the same moment.
The one argument is a pickled job; see `against_release.timed`. The last line printed is the answer, in JSON.
"""

import json
import pickle
import sys
import time
from pathlib import Path

import scanfit


def described(result: scanfit.Result) -> dict:
    if not result.valid:
        raise SystemExit(f"a fit failed: {result.warnings}")
    found = {name: (result.parameters[name].value, result.parameters[name].error) for name in result.free}
    return found | {"chi2": (result.chi2, 1)}


def main(analysis: Path | dict, work: str, repeats: int, save_in: Path | None) -> None:
    loaded = scanfit.load(analysis) if isinstance(analysis, Path) else scanfit.Analysis(analysis)
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        outcome = getattr(loaded, work)()
        seconds.append(time.process_time() - start)
    if save_in is not None:
        outcome.save(save_in)
    results = outcome.solutions[: outcome.equally_good] if work == "solutions" else [outcome]
    kilobytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    answer = {"package": scanfit.__file__, "seconds": min(seconds), "megabytes": kilobytes / 1024}
    print(json.dumps(answer | {"results": [described(it) for it in results]}))


if __name__ == "__main__":
    main(*pickle.loads(Path(sys.argv[1]).read_bytes()))
