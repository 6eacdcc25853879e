"""Files as MATLAB, Octave and others write them. A dict is a struct, and a list a cell."""

import h5py
import numpy as np
import scipy.io

PARTS = [("real", "f8"), ("imag", "f8")]


def reversed_axes(array):
    stored = np.array(np.atleast_2d(array).T, order="C")
    return stored.view(PARTS) if np.iscomplexobj(stored) else stored


def cell_array(value):
    if isinstance(value, dict):
        return {name: cell_array(inner) for name, inner in value.items()}
    if not isinstance(value, list):
        return value
    cell = np.empty((1, len(value)), object)
    for k, item in enumerate(value):
        cell[0, k] = cell_array(item)
    return cell


def matlab_v5(path, **workspace):
    scipy.io.savemat(path, cell_array(workspace), appendmat=False)


def matlab_v7(path, **workspace):
    scipy.io.savemat(path, cell_array(workspace), appendmat=False, do_compression=True)


def matlab_v73(path, **workspace):
    def put(group, name, value):
        if isinstance(value, dict):
            made, kind = group.create_group(name), "struct"
            for field, inner in value.items():
                put(made, field, inner)
            made.attrs["MATLAB_class"] = np.bytes_(kind)
            return made
        if isinstance(value, list):
            refs = file.require_group("#refs#")
            items = [[put(refs, str(next(names)), item).ref] for item in value]
            data, kind = np.array(items, h5py.ref_dtype), "cell"
        elif isinstance(value, str):
            data, kind = np.array([[ord(letter)] for letter in value], np.uint16), "char"
        elif np.size(value) == 0:
            data, kind = np.zeros(2, np.uint64), "canonical empty"
        else:
            data, kind = reversed_axes(value), "double"
        made = group.create_dataset(name, data=data)
        made.attrs["MATLAB_class"] = np.bytes_(kind)
        if kind == "canonical empty":
            made.attrs["MATLAB_empty"] = np.uint8(1)
        return made

    names = iter(range(10**6))
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in workspace.items():
            put(file, name, value)
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def octave_hdf5(path, **workspace):
    def put(parent, name, value):
        group = parent.create_group(name)
        group.attrs["OCTAVE_NEW_FORMAT"] = np.uint8(1)
        if isinstance(value, dict | list):
            is_cell = isinstance(value, list)
            kind, inner = "cell" if is_cell else "scalar struct", group.create_group("value")
            items = {f"_{k}": item for k, item in enumerate(value)} if is_cell else value
            for field, item in items.items():
                put(inner, field, item)
            if is_cell:
                inner["dims"] = [len(value), 1]
        elif isinstance(value, str):
            kind, group["value"] = "string", np.frombuffer(value.encode(), np.int8)[:, None]
        elif np.size(value) == 0:
            kind, group["value"] = "null_matrix", [0, 0]
            group.attrs["OCTAVE_EMPTY_MATRIX"] = np.uint8(1)
        else:
            kind = "complex matrix" if np.iscomplexobj(value) else "matrix"
            group["value"] = reversed_axes(value)
        group["type"] = np.bytes_(kind)

    with h5py.File(path, "w") as file:
        for name, value in workspace.items():
            put(file, name, value)


def octave_lines(name, value):
    head = f"# name: {name}\n# type: "
    if isinstance(value, dict):
        head += f"scalar struct\n# ndims: 2\n 1 1\n# length: {len(value)}\n"
        return head + "".join(octave_lines(*field) for field in value.items())
    if isinstance(value, list):
        head += f"cell\n# rows: 1\n# columns: {len(value)}\n"
        return head + "".join(octave_lines("<cell-element>", item) for item in value)
    if isinstance(value, str):
        return f"{head}string\n# elements: 1\n# length: {len(value)}\n{value}\n\n\n"
    value = np.atleast_2d(value)
    form = " ({0.real},{0.imag})" if np.iscomplexobj(value) else " {0}"
    head += "complex matrix\n" if np.iscomplexobj(value) else "matrix\n"
    if value.ndim == 2:
        head += f"# rows: {len(value)}\n# columns: {value.shape[1]}\n"
    else:
        head += f"# ndims: {value.ndim}\n {' '.join(map(str, value.shape))}\n"
        value = value.reshape(-1, 1, order="F")
    return head + "".join("".join(map(form.format, row)) + "\n" for row in value) + "\n\n"


def octave_text(path, **workspace):
    variables = "".join(octave_lines(*variable) for variable in workspace.items())
    path.write_text(f"# Created by Octave 7.3.0\n{variables}")


WORKSPACES = [matlab_v5, matlab_v7, matlab_v73, octave_hdf5, octave_text]
