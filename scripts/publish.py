"""Copy a results folder's summaries to results/, and its tables and figures to paper_figures/."""

import shutil
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
RESULTS, FIGURES = ROOT / "results", ROOT / "paper_figures"
MOST_BYTES = 20 * 10**6


def copies(source: Path) -> dict[Path, Path]:
    """Each destination with the file that goes there. Trials and manifests stay behind."""
    plan = {RESULTS / name: source / name for name in ("verdict.md", "claims.csv")}
    plan |= {RESULTS / path.relative_to(source): path for path in source.glob("*/*.csv")}
    plan |= {FIGURES / path.relative_to(source): path for path in source.glob("*/tables.*")}
    figures = source.glob("*/figures/*.p??")
    return plan | {FIGURES / path.parents[1].name / path.name: path for path in figures}


def publish(source: Path) -> None:
    plan = copies(source)
    size = sum(path.stat().st_size for path in plan.values())
    if size > MOST_BYTES:
        sys.exit(f"These files take {size / 1e6:.1f} MB, over the limit of {MOST_BYTES / 1e6:g}.")
    for folder in {path.parent for path in plan if FIGURES in path.parents}:
        shutil.rmtree(folder, ignore_errors=True)  # a figure's name can change
    for destination, path in plan.items():
        destination.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, destination)
    print(f"Published {len(plan)} files, {size / 1e6:.1f} MB.")


if __name__ == "__main__":
    publish(Path(sys.argv[1]))
