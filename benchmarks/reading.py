"""Time and memory to read a large CSV of particles, against `pandas.read_csv`."""

import gzip
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from tables import Rows, main, sized

OURS = "from mlmc_verify.particles.reading import read_particles as read"
READERS = {
    "pandas.read_csv": "from pandas import read_csv as read",
    "ours": f"import pandas; {OURS}",
    "ours, without pandas": f"import sys; sys.modules['pandas'] = None; {OURS}",
}
TIMED = (
    "; import sys, time; t = time.process_time(); read(sys.argv[1]); print(time.process_time() - t)"
)


def write(path: Path, rows: int) -> None:
    generator = np.random.default_rng(1)
    pairs = zip(generator.uniform(0, 1000, 100_000), generator.normal(0, 0.2, 100_000), strict=True)
    block = "".join(f"{z:.6f},{w:.7f}\n" for z, w in pairs)
    with path.open("w") as file:
        file.writelines(["height,velocity\n", *[block] * (rows // 100_000)])


def measured(*arguments: object) -> tuple[str, float, float]:
    """A fresh process's output, processor time and peak memory in MB."""
    with subprocess.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.PIPE) as child:
        output = child.stdout.read().decode()
        usage = os.wait4(child.pid, 0)[2]
    return output, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3


def csv() -> Rows:
    """The least processor time of two, without imports. The whole command includes them."""
    yield "file", "reader", "seconds", "÷ pandas", "peak MB"
    with tempfile.TemporaryDirectory() as folder:
        plain, packed = Path(folder, "p.csv"), Path(folder, "p.csv.gz")
        files = (2_500_000, plain), (10_000_000, plain), (10_000_000, packed)
        for rows, path in sized(files, [(100_000, packed)]):
            write(plain, rows)
            if path == packed:
                with plain.open("rb") as source, gzip.open(packed, "wb", 1) as target:
                    shutil.copyfileobj(source, target)
            name, seconds = f"{rows:,} rows, {path.stat().st_size / 1e6:.0f} MB {path.suffix}", []
            for reader, code in READERS.items():
                runs = [measured("-c", code + TIMED, path) for _ in range(sized(2))]
                seconds.append(min(float(output) for output, _, _ in runs))
                ratio = seconds[-1] / seconds[0]
                yield name, reader, f"{seconds[-1]:.2f}", f"{ratio:.2f}", f"{runs[0][2]:.0f}"
            _, total, memory = measured("-m", "mlmc_verify", "particles", path, "--well-mixed")
            yield name, "mlmc-verify particles", f"{total:.2f}", "", f"{memory:.0f}"


if __name__ == "__main__":
    main(__doc__, csv)
