from sesync_py.estimation.keywords import options_from
from sesync_py.estimation.solve import refinement
from sesync_py.graph.pose_graph import contents_of
from sesync_py.problem.structure import Structure


def refine(graph, poses, landmarks=None, *, rotation_only=False, order=None, expired=None, **keywords):
    """A local minimum of χ² below these values."""
    structure = Structure(contents_of(graph), rotation_only=rotation_only)
    structure.order, options = order, options_from(keywords, graph.dimension, graph.dimension)
    if expired:
        options.limits.expired = expired
    return refinement(structure, poses, landmarks, options)
