"""Which sites that are not conjugate move together, and which of them as blocks.

A *family* is some sites whose entries fall into small blocks, as group effects or genes do. A short
vector under a learned scale is a family of one block. Each family gets a `Joint` update, which also
moves the small sites that the blocks share.
"""

import math
from collections.abc import Iterable, Iterator, Sequence

from numpyro.distributions.transforms import IdentityTransform

from ...program import MOVES, Program, Term, ancestors
from .._coordinates import Coordinates
from .._density import entry_reaches, linked, terms_of
from .._draft import Draft
from .._update import Stage, Update
from .._uses import NoRule
from ._joint import Joint
from ._partition import NOTHING, Partition, Partitioner

_MOST_SHARED = 32  # entries. Finding their reference takes the square of this in densities.
_WIDEST_BLOCK, _WIDEST_ALONE = 16, 64  # among many, and as the only one
_LEAST_FAMILY, _MOST_FIXED = 3, 12  # entries of a site under a learned scale, and of one under none
_LINEAR = MOVES | {"add", "sub", "neg", "cumsum", "concatenate", "convert_element_type", "scan"}
_HEAVY_TAILED = ("StudentT", "Cauchy", "MixtureSameFamily", "MixtureGeneral")
_MANY_BLOCKS, _NEWTON_STEPS = 1000, 8
_PRODUCTS = ("mul", "dot_general")
_NOT_SMOOTH = {"while", "pure_callback", "io_callback", "ffi_call", "custom_vjp_call", "igamma"}
_NOT_SMOOTH |= {"igammac", "regularized_incomplete_beta"}


def joint_blocks(draft: Draft) -> Iterator[Update]:
    program = draft.program
    if program.has_topics:
        return
    names = [p.name for p in draft.open_priors() if not program.sites[p.name].is_discrete]
    for group in linked(program, names):
        try:
            yield from _updates(draft, group)
        except NoRule as error:
            draft.reasons |= dict.fromkeys(group if str(error) else (), str(error))


def _size(program: Program, *names: str) -> int:
    return sum(math.prod(program.sites[name].node.shape) for name in names)


def _updates(draft: Draft, group: list[str]) -> list[Joint]:
    program, partitioner = draft.program, Partitioner(draft.program)
    partners, replaced = _partners(draft, group)
    names = [name for name in program.sites if name in {*group, *partners}]
    terms = terms_of(program, names)
    nodes = ancestors(node for term in terms for node in term.nodes)
    if any(term.inside for term in terms) or any(n.name in _NOT_SMOOTH and n.sites for n in nodes):
        raise NoRule
    if len(names) == 1 and _can_split(program, names[0]) and partitioner(names).shape[0] == 1:
        raise NoRule  # One site of independent entries has simpler rules.
    scales = {name: _scales_of(program, name) for name in names}
    if not (names := [name for name in names if not _is_own_scale(program, name, scales)]):
        raise NoRule
    families = _families(program, partitioner, names, scales)
    draft.updates[:] = [stage for stage in draft.updates if stage not in replaced]
    taken = {*group, *(name for stage in replaced for name in stage.sites)}
    found = (_joint(program, own, families, names, scales, taken) for own in families or [NOTHING])
    return [part for joint in found for part in _parted(program, joint)]


def _is_own_scale(program: Program, name: str, scales: dict[str, frozenset[str]]) -> bool:
    """Whether it gives entries scales of their own, as in a horseshoe. It is then sliced.

    With such scales integrated out, a density can have a pole where its mode should be.
    """
    size, scaled = _size(program, name), [other for other in scales if name in scales[other]]
    is_own = size > _MOST_SHARED or any(2 * size > _size(program, other) for other in scaled)
    is_scale = not _is_real(program, name) or any(name in program.terms[n].parents for n in scaled)
    if not (scaled and is_own and is_scale) or size < _LEAST_FAMILY:
        return False
    if entry_reaches(program, name) is None:
        raise NoRule("a vector of scales makes its posterior far from normal")
    return True


def _partners(draft: Draft, group: list[str]) -> tuple[list[str], list[Stage]]:
    """The conjugate sites that trade off against the group's, and the updates they no longer need.

    A dispersion's table counts cost more than this update, and leave it stuck to the intercept.
    """
    program, terms = draft.program, terms_of(draft.program, group)
    dispersions = {n for t in terms if (r := t.arguments.get("dispersion")) for n in r.sites}
    near = {name for term in terms for name in (term.name, *term.parents)} - {*group, *draft.held}
    found = [
        name
        for name, site in program.sites.items()
        if name in near and not site.is_discrete and not site.is_parameter
        if any(name in stage.sites and id(stage) not in draft.own for stage in draft.updates)
        if _size(program, name) <= _LEAST_FAMILY
        or (name in dispersions and _can_split(program, name))
    ]
    replaced = [
        stage
        for stage in draft.updates
        if stage.is_conjugate
        and stage.moves
        and set(stage.moves) <= dispersions.intersection(found)
    ]
    return found, replaced


def _can_split(program: Program, name: str) -> bool:
    """Whether its entries are free one by one, under a prior that has a curvature."""
    site, prior = program.sites[name], program.terms[name]
    is_mixed = site.transform is not None and site.transform.domain.event_dim > 0
    is_mixed &= not _is_real(program, name)
    return site.scale != "log_simplex" and not is_mixed and "Laplace" not in prior.label


def _is_real(program: Program, name: str) -> bool:
    transform = program.sites[name].transform
    return isinstance(getattr(transform, "base_transform", transform), IdentityTransform)


def _scales_of(program: Program, name: str) -> frozenset[str]:
    """The sites that set the spread of a site's effects: in its prior, or as their multipliers."""
    prior = program.terms[name]
    found = set(prior.parents - _centres_of(prior))
    linear = {program.sites[name].node} if _is_real(program, name) else set()
    for node in ancestors(node for term in program.children(name) for node in term.nodes):
        if node.name in (*_LINEAR, *_PRODUCTS) and not linear.isdisjoint(node.inputs):
            linear.add(node)
            others = (each.sites for each in node.inputs if name not in each.sites)
            found.update(*(others if node.name in _PRODUCTS else ()))
    return frozenset(each for each in found if not program.sites[each].is_discrete)


def _centres_of(prior: Term) -> frozenset[str]:
    """The sites that enter only the location of a prior."""
    others = (node.sites for role, node in prior.parameters.items() if role != "loc")
    return (
        prior.parameters["loc"].sites.difference(*others)
        if "loc" in prior.parameters
        else frozenset()
    )


def _families(
    program: Program, partitioner: Partitioner, names: list[str], scales: dict[str, frozenset[str]]
) -> list[Partition]:
    families: list[Partition] = []
    shared: list[str] = []
    for name in sorted(names, key=lambda name: -_size(program, name)):
        size, is_scaled = _size(program, name), bool(scales[name])
        is_spread = any(name in each for each in scales.values()) and not _is_real(program, name)
        if size < _LEAST_FAMILY or is_spread or not _can_split(program, name):
            shared.append(name)
        elif not _joins(partitioner, families, name):
            alone = partitioner([name])
            is_many = alone.shape[1] > 1 and size > _MOST_FIXED
            wanted = is_scaled or is_many or size > _MOST_SHARED
            if wanted and (_is_narrow(alone) or size <= _WIDEST_ALONE):
                families.append(alone)
            else:
                shared.append(name)
    while _size(program, *shared) > _MOST_SHARED:
        name = shared.pop(0)
        if not _can_split(program, name) or not 1 < _size(program, name) <= _WIDEST_ALONE:
            raise NoRule("too many coefficients depend on each other for a joint proposal")
        families.append(partitioner([name]))
    return families


def _is_narrow(partition: Partition) -> bool:
    size, count = partition.shape
    return count > 1 and size <= _WIDEST_BLOCK and partition.is_empty.mean() <= 0.75


def _joins(partitioner: Partitioner, families: list[Partition], name: str) -> bool:
    """Add a site to the first family whose blocks stay small with it."""
    for place, family in enumerate(families):
        if family.shape[1] > 1 and _is_narrow(joined := partitioner([*family.names, name])):
            families[place] = joined
            return True
    return False


def _joint(
    program: Program,
    own: Partition,
    families: Sequence[Partition],
    names: list[str],
    scales: dict[str, frozenset[str]],
    taken: set[str],
) -> Joint:
    """The scales of other families move with those, and their location by a shift of them all."""
    others = [name for family in families if family is not own for name in family.names]
    theirs = _union(scales[name] for name in others) - _union(scales[name] for name in own.names)
    shared = [name for name in names if name not in {*own.names, *others, *theirs}]
    for family in families:
        fits = _size(program, *shared, *family.names) <= _MOST_SHARED
        if family is not own and family.shape[1] == 1 and fits and theirs.isdisjoint(family.names):
            shared += family.names
    shifted = [n for n in others if n not in shared and _centres_of(program.terms[n]) & {*shared}]
    coordinates = Coordinates(
        *(tuple(program.sites[n] for n in each) for each in (shared, shifted))
    )
    moved = (*own.names, *shared)
    terms = terms_of(program, [*moved, *shifted])
    read = _union(term.parents | ({term.name} & program.sites.keys()) for term in terms)
    sites = tuple(name for name in moved if name in taken)
    follows = not read <= set(moved)
    # Very many blocks pin the shared sites down, so that their modes barely move.
    is_pinned = own.shape[1] > _MANY_BLOCKS and not follows
    return Joint(coordinates, own, terms, sites, follows, 0 if is_pinned else _NEWTON_STEPS)


def _parted(program: Program, joint: Joint) -> list[Joint]:
    """Under heavy tails a block's mode jumps as the shared sites move, so many are not carried."""
    own, shared = joint.partition, joint.shared
    is_heavy = any(program.terms[name].label in _HEAVY_TAILED for name in own.names)
    if not is_heavy or own.shape[1] <= _MOST_SHARED or not shared.names:
        return [joint]
    steps, parts = 0 if own.shape[1] > _MANY_BLOCKS else _NEWTON_STEPS, []
    for each, table in ((Coordinates(()), own), (shared, NOTHING)):
        moved = (*each.names, *table.names)
        taken = tuple(name for name in joint.taken if name in moved)
        parts.append(Joint(each, table, terms_of(program, moved), taken, True, steps))
    return parts


def _union(sets: Iterable[frozenset[str]]) -> frozenset[str]:
    return frozenset().union(*sets)
