"""From what was observed of a picture to what is done about it, and what is said."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

from spbatch.core.tiles import Range
from spbatch.schemes.adaptive.finding.colours import Kinship
from spbatch.schemes.adaptive.finding.estimate import Estimate
from spbatch.schemes.adaptive.finding.judge import Opinion
from spbatch.schemes.adaptive.finding.levels import Tones
from spbatch.schemes.adaptive.finding.specks import Dusting, Tally
from spbatch.schemes.adaptive.finding.survey import Look, Observation
from spbatch.schemes.adaptive.networks.kinds import Damage, Scene

TRY_ANY = "specks that may belong to the scene were not touched; try --impulses any"
TRY_AUTO = "impulses away from the ends of the range were not touched; try --impulses auto"
TRY_OUTLIERS = "what look like hot pixels were not touched; try --scheme outliers"

_NO_NOISE = Estimate(0, 0, interval=False)
_LIGHT = 0.01
"""Below this density, a few glints can sway the judge."""
_SPARSE = 0.012
"""Up to this density, the retouchers rebuild impulses about as well as the restorers."""
_DUSTY = 0.04
"""Up to this density most of a page's specks are isolated, and painting them over spares more ink
than the menders do."""
_SURE, _SURE_OF_LIGHT, _SUSPICIOUS = 0.9, 0.99, 0.75
_SHARP_SPECKS, _BLURRED_SPECKS = 8e-6, 5e-4
"""Stray specks a pixel from which a page is dusted. Scans that look clean have up to 5e-6 sharp
ones, and a few blurred ones cannot be told from worn print."""
_HANDFUL = 40
_SPECK_WINDOW, _SPECK_AREA = 27**2, 4


class Method(Enum):
    NONE = auto()
    EXTREME = auto()
    BLIND = auto()


class Plan(NamedTuple):
    """For one channel."""

    method: Method = Method.NONE
    kind: str = "none"
    density: float = 0
    noise: Estimate = _NO_NOISE
    dustings: tuple[Dusting | None, Dusting | None] = (None, None)
    """For dark specks, and for bright ones."""
    stuck: bool = False
    left: str = ""
    """What was seen and will not be touched."""
    is_sparse: bool = False
    """Whether it is enough to look at the lone pixels at the ends of the range."""


@dataclass(frozen=True)
class Finding:
    """What will be done about a picture."""

    seen: Observation
    levels: Range
    plans: tuple[Plan, ...]
    jointly: bool
    """Whether the channels are repaired together."""

    @property
    def is_settled(self) -> bool:
        if self.seen.specks is not None:
            return True
        return self.seen.levels == self.seen.given and not any(
            plan.kind == "none"
            or _is_handful(plan.density * tones.pixels / 2, tones)
            or (_may_be_page(tones, look.opinion) and plan.density <= _DUSTY)
            for plan, tones, look in zip(self.plans, self.seen.tones, self.seen.first, strict=True)
        )


def decide(seen: Observation, impulses: str) -> Finding:
    looks, levels = seen.first, seen.given
    if seen.second and any(look.opinion and look.opinion.certainty > 0.5 for look in seen.second):
        looks, levels = seen.second, seen.levels
    plans = _agreed([_plan(look, impulses) for look in looks], looks)
    if seen.specks is not None:
        facts = zip(plans, looks, seen.tones, seen.specks, strict=True)
        plans = [_with_specks(*each, impulses) for each in facts]
    if impulses == "extreme":
        plans = [p._replace(left=TRY_AUTO) if _has_any_value(p) else p for p in plans]

    return Finding(seen, levels, tuple(plans), _show_one_scene(seen.colours, plans))


def _show_one_scene(colours: Kinship, plans: list[Plan]) -> bool:
    if not any(plan.method == Method.BLIND for plan in plans):
        density = max(plan.noise.density for plan in plans)
        return colours.are_alike() and not colours.are_struck_together(density)
    if len(plans) > 1 and any(plan.kind == Damage.COMPRESSED for plan in plans):
        return True  # JPEG has mixed the channels, whatever they show.
    return colours.are_alike(hidden_damage=max(plan.density for plan in plans))


def _plan(look: Look, impulses: str) -> Plan:
    noise, opinion, infinite, is_piled, is_frayed = look
    noise = noise._replace(is_on_photograph=bool(opinion and opinion.scene == Scene.PHOTOGRAPH))
    as_estimated = Plan(
        Method.EXTREME, noise.model, noise.density, noise, is_sparse=_is_sparse(look)
    )
    untouched = Plan(Method.EXTREME if infinite else Method.NONE)
    if opinion is None:
        if impulses == "any":
            return as_estimated._replace(method=Method.BLIND)
        return as_estimated if noise.density else untouched

    certainty, kind = opinion.certainty, opinion.kind
    name = (noise.model if noise.density else "fixed") if kind == Damage.EXTREME else kind.value
    as_judged = Plan(Method.BLIND, name, opinion.density)
    is_sure = certainty > (_SURE_OF_LIGHT if opinion.density < _LIGHT else _SURE)
    # The judge sees infinities as impulses, and overrates a few.
    if opinion.density < _LIGHT and 10 * infinite > opinion.density * opinion.pixels:
        is_sure, certainty = False, 0
    if impulses == "any":
        return as_judged if certainty > 0.5 else Plan(Method.BLIND)
    if noise.density:
        if noise.interval:
            # A fine JPEG spreads black and white over the bands, but clips half to the ends.
            is_compressed = is_piled and opinion.damage[Damage.COMPRESSED] > 0.03
        else:
            # The finest moves a few by one level. In denser noise, calm ground is made of impulses.
            is_compressed = is_frayed and noise.density < 0.45
        if is_compressed:
            return Plan(Method.BLIND, Damage.COMPRESSED.value, noise.density)
        if certainty > 0.5 and opinion.damage[Damage.EXTREME] < 0.1 * certainty:
            return as_judged if certainty > _SURE or noise.density > _LIGHT else as_estimated
        # The judge sees only patches, so it overrules the count only where it cannot have missed.
        may_have_missed = noise.density * opinion.pixels < 20 and opinion.scene != Scene.GRAPHICS
        if certainty > (0.2 if opinion.scene == Scene.PHOTOGRAPH else 0.5) or may_have_missed:
            return as_estimated
    elif is_sure:
        return as_judged
    if opinion.damage[Damage.HOT_PIXELS] > 0.5:
        return untouched._replace(left=TRY_OUTLIERS)
    is_doubtful = certainty > _SUSPICIOUS or (noise.density and opinion.scene == Scene.PHOTOGRAPH)
    return untouched._replace(left=TRY_ANY) if is_doubtful else untouched


def _is_sparse(look: Look) -> bool:
    """Print and drawings have lone pixels at the ends too, which only a wider view tells apart."""
    is_drawn = look.opinion is None or look.opinion.scene in (Scene.PAGE, Scene.GRAPHICS)
    return look.noise.density <= _SPARSE and not (is_drawn or look.noise.interval or look.infinite)


def _agreed(plans: list[Plan], looks: tuple[Look, ...]) -> list[Plan]:
    """Damage that is plain in one channel settles the doubt about the others."""
    blind = [plan for plan in plans if plan.method == Method.BLIND]
    if not blind:
        return plans
    worst = max(blind, key=lambda plan: plan.density)
    is_everywhere = worst.kind == Damage.COMPRESSED or worst.density < _LIGHT
    agreed = []
    for plan, (_, opinion, *_) in zip(plans, looks, strict=True):
        is_suspect = opinion is not None and opinion.certainty > (0.05 if is_everywhere else 0.3)
        joins = plan.method == Method.NONE and is_suspect
        agreed.append(Plan(Method.BLIND, worst.kind, worst.density) if joins else plan)
    return agreed


def _with_specks(
    plan: Plan, look: Look, tones: Tones, tallies: tuple[Tally, Tally], impulses: str
) -> Plan:
    scene = look.opinion.scene if look.opinion else Scene.PHOTOGRAPH
    stuck = sum(tally.stuck for tally in tallies) - look.infinite
    if plan.kind == "none" and plan.method != Method.BLIND and not tones.is_two_level:
        plan = _with_stuck_pixels(plan, tones, tallies, scene) if stuck > 0 else plan
    elif scene == Scene.PHOTOGRAPH and impulses != "any" and not look.infinite:
        # So few impulses say little of their kind, so the plan may miss the plainest of them.
        impulse_count = plan.density * tones.pixels
        if _is_handful(max(impulse_count, stuck), tones) and stuck > 0.7 * impulse_count > 0:
            plan = _with_stuck_pixels(Plan(), tones, tallies, scene)
        elif stuck and _is_handful(impulse_count / 2, tones):
            plan = plan._replace(stuck=True)
    if look.opinion and _may_be_page(tones, look.opinion):
        plan = _with_dusting(plan, tones, tallies, look.opinion, impulses)
    return plan


def _with_stuck_pixels(
    plan: Plan, tones: Tones, tallies: tuple[Tally, Tally], scene: Scene
) -> Plan:
    dark, bright = (tally.stuck for tally in tallies)
    if plan.left == TRY_OUTLIERS or scene in (Scene.PAGE, Scene.GRAPHICS):
        return plan
    if scene == Scene.SPOTS:  # a star may be as sharp
        return plan._replace(left=TRY_OUTLIERS)
    # Among so many that are unmistakable, there are as many that are not.
    left = "" if _is_handful(dark + bright, tones) else TRY_ANY if dark else TRY_OUTLIERS
    density = (dark + bright) / tones.pixels
    return plan._replace(kind="stuck", density=density, stuck=True, left=left)


def _is_handful(count: float, tones: Tones) -> bool:
    return count <= max(_HANDFUL, 5e-5 * tones.pixels)


def _with_dusting(
    plan: Plan, tones: Tones, tallies: tuple[Tally, Tally], opinion: Opinion, impulses: str
) -> Plan:
    scene, on_paper = opinion.scene, tallies[tones.is_dark]
    most_dust = _LIGHT if scene == Scene.PAGE else _LIGHT / 2
    is_dust = opinion.kind == Damage.BLOBS and plan.density < most_dust
    if plan.method == Method.BLIND and (plan.density > _DUSTY or _needs_menders(plan)):
        return plan
    is_photograph = scene == Scene.PHOTOGRAPH and not tones.is_two_level
    if plan.method != Method.NONE and is_photograph and not is_dust:
        return plan
    if tones.is_dark and scene != Scene.PAGE:  # single photons, or the particles of a mask
        return plan
    # Only in a two-level scan is the print itself sharp.
    fewest = max(_SHARP_SPECKS * tones.pixels, 5) if tones.is_two_level else 3
    blurred_too = impulses == "any" or on_paper.blurred > _BLURRED_SPECKS * tones.pixels
    strays = on_paper.sharp + blurred_too * on_paper.blurred
    is_dusty = on_paper.blurred > max(_BLURRED_SPECKS / 10 * tones.pixels, 10)
    left = TRY_ANY if is_dusty and not blurred_too else ""
    if strays < (1 if impulses == "any" else fewest):
        return plan._replace(left=plan.left or left) if plan.kind == "none" else plan

    density = max(plan.density, 1.5 * _SPECK_AREA * strays / tones.pixels)
    expected = _SPECK_WINDOW * density / (1 if plan.method == Method.EXTREME else _SPECK_AREA / 2)
    crowd = 3 + 4 * expected
    paper = Dusting(True, blurred_too, crowd)
    ink = Dusting(False, False, crowd) if tallies[not tones.is_dark].sharp >= fewest else None
    dustings = (ink, paper) if tones.is_dark else (paper, ink)
    if (plan.noise.density and not is_dust) or (plan.stuck and strays <= _HANDFUL / 2):
        return plan._replace(dustings=dustings)
    is_replaced = plan.noise.density or (plan.method == Method.BLIND and impulses != "any")
    method = Method.NONE if is_replaced else plan.method
    return Plan(method, "specks", density, dustings=dustings, stuck=plan.stuck, left=left)


def _may_be_page(tones: Tones, opinion: Opinion | None) -> bool:
    """The judge takes some grey scans for photographs, and halftones for graphics."""
    if opinion is None or opinion.scene == Scene.SPOTS:
        return False
    is_scan = tones.is_two_level or (tones.has_paper and opinion.scene == Scene.PHOTOGRAPH)
    return is_scan or opinion.scene == Scene.PAGE


def _needs_menders(plan: Plan) -> bool:
    return _has_any_value(plan) or plan.kind == Damage.RUNS


def _has_any_value(plan: Plan) -> bool:
    return plan.kind in (Damage.RANDOM, Damage.COMPRESSED, Damage.RESIZED, Damage.BIT_ERRORS)
