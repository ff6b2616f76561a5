"""Made-up results for the report, and ways to read what it writes."""

from html.parser import HTMLParser

import numpy as np

from dos_petsc.estimates import Analysis, Estimates
from dos_petsc.io.runfile import load_run
from dos_petsc.io.store import ChainSamples, Samples
from dos_petsc.report.chapters import chapters
from dos_petsc.report.findings import Findings
from dos_petsc.report.plot import Plot

N = np.arange(0, 15, 3)


def small_run(**tables):
    base = {"lattice": {"shape": [4, 2]}, "fermions": {"mass": 0.3}, "gauge": {"beta": 4.0}}
    return load_run(base | tables)


def sums(reach, shift=0.0):
    """ln Z_N = -N² / 10, with the errors 0.03 and 0.04, resolved up to `reach`."""
    ln_z = Estimates.independent(shift - N**2 / 10, 0.03, 0.04).only(reach >= N)
    return {"n": N, "ln_z": ln_z}


def canonical_findings(**reaches):
    tables = {"canonical": {name: sums(reach) for name, reach in reaches.items()}}
    analysis = Analysis(tables, best=max(reaches, key=reaches.get))
    run = small_run(canonical={"max_n": 12})
    return Findings(run, analysis, Samples(run, {}))


def ensemble_findings(name, values):
    """One chain, which has measured one observable of the user's."""
    run = small_run(ensemble={})
    chain = ChainSamples({}, {f"observable_{name}": np.asarray(values, float)}, len(values))
    analysis = Analysis(summaries={"ensemble": {name: Estimates.independent(1.5, 0.25)}})
    return Findings(run, analysis, Samples(run, {"main": [chain]}))


def plots_of(findings):
    parts = [part for chapter in chapters(findings).values() for part in chapter]
    return {part.name: part for part in parts if isinstance(part, Plot)}


def faults(figure):
    """What is wrong with a drawn figure's labels: missing, off the canvas, or on one another."""
    found, boxes = [], []
    main = figure.axes[0]
    if not (main.get_xlabel() and main.get_ylabel()):
        found.append("an axis has no label")
    for axes in figure.axes:
        parts = [axes.get_legend()]
        for axis in (axes.xaxis, axes.yaxis):
            low, high = sorted(axis.get_view_interval())
            ticks = zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
            parts += [axis.label, axis.get_offset_text()]
            parts += [text for place, text in ticks if low <= place <= high]
        for part in filter(None, parts):
            if part.get_visible() and (box := part.get_window_extent()).width > 0:
                if not all(figure.bbox.contains(*corner) for corner in box.corners()):
                    found.append(f"{part} is clipped")
                found += [f"{part} overlaps {other}" for other, at in boxes if box.overlaps(at)]
                boxes.append((part, box))
    return found


class Page(HTMLParser):
    """The tags of a document with their attributes, and its texts, in order."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)

    def values(self, tag, attribute):
        return [found[attribute] for name, found in self.tags if name == tag]


def three_species(**tables):
    """Rooted, with the Symanzik action and stout links unless `tables` say otherwise."""
    masses = {"light": 0.05, "strange": 0.3, "charm": 1.5}
    quarks = [{"name": name, "mass": mass, "count": 1} for name, mass in masses.items()]
    fermions, gauge = {"quarks": quarks, "stout_steps": 2}, {"beta": 4.0, "action": "symanzik"}
    return small_run(**{"fermions": fermions, "gauge": gauge} | tables)
