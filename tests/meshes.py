"""Small meshes for tests."""

import numpy as np

import symfwi as fw


def square(cells, side=1.0, jitter=0.2, seed=0):
    """Triangles in a square, with their inner vertices moved, and in either orientation."""
    random = np.random.default_rng(seed)
    index = np.indices((cells + 1, cells + 1)).reshape(2, -1).T
    inner = ((index > 0) & (index < cells)).all(axis=1, keepdims=True)
    shifts = np.where(inner, random.uniform(-jitter, jitter, index.shape), 0)
    vertices = (index + shifts) * side / cells
    corners = np.flatnonzero((index < cells).all(axis=1))[:, None]
    upper = np.add(corners, [0, 1, cells + 1])
    lower = np.add(corners, [1, cells + 1, cells + 2])
    triangles = np.vstack([upper, lower])
    return fw.Mesh(vertices, random.permuted(triangles, axis=1))


def line(vertices):
    return fw.Mesh(vertices, np.arange(len(vertices) - 1)[:, None] + [0, 1])


# Two squares of 100 m, one under the other, as Gmsh writes them in its formats 2.2 and 4.1.
GMSH_2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "surface"
2 2 "soil"
2 3 "rock"
$EndPhysicalNames
$Nodes
6
1 0 0 0
2 100 0 0
3 100 -100 0
4 0 -100 0
5 100 -200 0
6 0 -200 0
$EndNodes
$Elements
5
1 1 2 1 1 1 2
2 2 2 2 1 1 2 3
3 2 2 2 1 1 3 4
4 2 2 3 2 4 3 5
5 2 2 3 2 4 5 6
$EndElements
"""
GMSH_4 = """$MeshFormat
4.1 0 8
$EndMeshFormat
$PhysicalNames
3
1 1 "surface"
2 2 "soil"
2 3 "rock"
$EndPhysicalNames
$Entities
0 1 2 0
1 0 0 0 100 0 0 1 1 0
1 0 -100 0 100 0 0 1 2 0
2 0 -200 0 100 -100 0 1 3 0
$EndEntities
$Nodes
2 6 1 6
2 1 0 4
1
2
3
4
0 0 0
100 0 0
100 -100 0
0 -100 0
2 2 0 2
5
6
100 -200 0
0 -200 0
$EndNodes
$Elements
3 5 1 5
1 1 1 1
1 1 2
2 1 2 2
2 1 2 3
3 1 3 4
2 2 2 2
4 4 3 5
5 4 5 6
$EndElements
"""
