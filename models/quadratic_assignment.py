"""The quadratic assignment problem."""

from discopt.errors import ModelError
from discopt.expressions.variables import Permutation
from discopt.model import Model
from discopt.models._inputs import Axis, Data, numbers


def quadratic_assignment(flows: Data, distances: Data) -> Model:
    """Put one facility at each location so that the sum of flow times distance is least.

    The sum runs over all ordered pairs of facilities. ``x[f, l]`` is 1 if facility f is at location l.
    """
    facilities, locations = Axis("facilities"), Axis("locations")
    flows = numbers("flows", flows, facilities, facilities)
    distances = numbers("distances", distances, locations, locations)
    if facilities.size != locations.size:
        raise ModelError(
            f"flows has {facilities.size} facilities, but distances has {locations.size} locations. "
            "Fill spare locations with facilities of no flow."
        )

    x = Permutation("x", (facilities.index, locations.index))
    return Model().minimize((x * (flows @ x @ distances.T)).sum())
