"""Copy a results folder's summaries to results/, and its tables and figures to paper_figures/."""

import shutil
import sys
from pathlib import Path

from ltrcsim.store.manifest import read_manifest

ROOT = Path(__file__).parents[1]
RESULTS, FIGURES = ROOT / "results", ROOT / "paper_figures"
MOST_BYTES = 25 * 10**6


def copies(source: Path) -> dict[Path, Path]:
    """Each destination with the file that goes there. Trials and manifests stay behind."""
    plan = {RESULTS / name: source / name for name in ("verdict.md", "claims.csv")}
    tables = (path for path in source.glob("*/*.csv") if path.name != "fits.csv")  # its times vary
    plan |= {RESULTS / path.relative_to(source): path for path in tables}
    plan |= {FIGURES / path.relative_to(source): path for path in source.glob("*/tables.*")}
    latex = [*source.glob("*/tables/*.tex"), *source.glob("*/methods.tex")]
    plan |= {FIGURES / path.relative_to(source): path for path in latex}
    long = {path.parent for path in source.glob("*/figures/*-page_5.png")}  # too many to keep
    figures = (
        path
        for path in source.glob("*/figures/*.p??")
        if not (path.parent in long and "-page_" in path.name)
    )
    return plan | {FIGURES / path.parents[1].name / path.name: path for path in figures}


def pinned_versions(source: Path) -> str:
    """The libraries that computed the trials, as a constraints file for pip."""
    manifests = (read_manifest(path.parent) for path in source.glob("*/manifest.json"))
    pins = sorted({pin for manifest in manifests for pin in manifest.versions.items()})
    return "".join(
        f"# {name} {version}\n"
        if name.split()[0] in ("python", "ltrcsim", "R")
        else f"{name}=={version}\n"
        for name, version in pins
    )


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
    (RESULTS / "constraints.txt").write_text(pinned_versions(source))
    print(f"Published {len(plan)} files, {size / 1e6:.1f} MB.")


if __name__ == "__main__":
    publish(Path(sys.argv[1]))
