"""From the many ways to give a graph to one sparse matrix of weights and its labels."""

from __future__ import annotations

import sys
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from fepi.errors import InputError
from fepi.space.values import label_index, listing, positions, real_array


def unpack(graph: Any) -> tuple[sparse.coo_array, pd.Index | None, bool | None]:
    """The weights, and the labels and direction where `graph` has them. Parallel edges are not yet summed."""
    networkx = sys.modules.get("networkx")  # whoever has a graph has imported it; others save the time
    if networkx is not None and isinstance(graph, networkx.Graph):
        return _from_networkx(graph)
    if isinstance(graph, pd.DataFrame):
        return _from_frame(graph)
    if sparse.issparse(graph):
        if graph.dtype.kind == "c":
            raise InputError("The weights of a network must be real numbers, not complex ones.")
        return sparse.coo_array(_square(graph), dtype=float), None, None
    if isinstance(graph, np.ndarray | list | tuple):
        return sparse.coo_array(_square(real_array(graph, "The matrix of weights"))), None, None
    raise InputError(
        "A network is made from a networkx graph, a SciPy sparse matrix, an array or a DataFrame, "
        f"not from {type(graph).__name__}. For a file, use fepi.read_network(path)."
    )


def _square(matrix: Any) -> Any:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"The matrix of weights must be square, but its shape is {matrix.shape}. "
            "For a list of edges, use fepi.read_network, which takes a file or a DataFrame."
        )
    return matrix


def _from_networkx(graph: Any) -> tuple[sparse.coo_array, pd.Index, bool]:
    place = {node: i for i, node in enumerate(graph)}
    edges = list(graph.edges(data="weight", default=1.0))
    rows, columns = (
        np.fromiter((place[edge[end]] for edge in edges), np.int64, len(edges)) for end in (0, 1)
    )
    values = real_array([edge[2] for edge in edges], "The edges' 'weight' attribute")
    if not graph.is_directed():
        apart = rows != columns
        rows, columns = np.append(rows, columns[apart]), np.append(columns, rows[apart])
        values = np.append(values, values[apart])
    matrix = sparse.coo_array((values, (rows, columns)), shape=(len(place), len(place)))
    return matrix, label_index(graph), graph.is_directed()


def _from_frame(frame: pd.DataFrame) -> tuple[sparse.coo_array, pd.Index, None]:
    rows, columns = label_index(_square(frame).index), label_index(frame.columns)
    values = real_array(frame.to_numpy(), "The matrix of weights")
    if not columns.is_unique or rows.equals(columns):
        return sparse.coo_array(values), columns, None
    order = positions(rows, columns)
    if (order >= 0).all():
        return sparse.coo_array(values[:, order]), rows, None
    if rows.equals(pd.RangeIndex(len(rows))):
        return sparse.coo_array(values), columns, None
    raise InputError(
        f"The rows {listing(rows[order < 0])} have no column of the same name. "
        "A matrix of weights has the same labels down and across."
    )


def checked(matrix: sparse.coo_array, labels: pd.Index) -> sparse.csr_array:
    """The weights in canonical form: finite, positive, parallel edges summed, with small indices."""
    if (bad := np.flatnonzero(~(np.isfinite(matrix.data) & (matrix.data >= 0)))).size:
        i = bad[0]
        raise InputError(
            f"The edge from {listing([labels[matrix.row[i]]])} to {listing([labels[matrix.col[i]]])} has "
            f"weight {'NaN' if np.isnan(matrix.data[i]) else matrix.data[i]}. "
            "Weights must be finite and not negative; 0 means no edge."
        )
    kind = np.int32 if max(matrix.nnz, 1) + len(labels) < 2**31 else np.int64
    places = (matrix.row.astype(kind, copy=False), matrix.col.astype(kind, copy=False))
    weights = sparse.csr_array((matrix.data, places), shape=matrix.shape)
    weights.eliminate_zeros()
    return weights


def is_symmetric(weights: sparse.csr_array) -> bool:
    """Whether every edge has an equal reverse."""
    return (weights != weights.T).nnz == 0


def both_ways(weights: sparse.csr_array) -> sparse.csr_array:
    """Every edge in both directions. A pair that has two weights gets their mean."""
    total = sparse.csr_array(weights + weights.T)
    present = (weights > 0).astype(float)
    count = sparse.csr_array(present + present.T)
    total.sort_indices()
    count.sort_indices()
    total.data /= count.data
    return total
