"""Device arrays that refuse what CuPy's refuse."""

import threading

import numpy as np

current = threading.local()


def current_device():
    return getattr(current, "device", 0)


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, memory):
        self.memory, self.device_id = memory, current_device()

    shape = property(lambda self: self.memory.shape)
    dtype = property(lambda self: self.memory.dtype)
    flags = property(lambda self: self.memory.flags)
    T = property(lambda self: self._view(self.memory.T))

    def _view(self, memory):
        view = ndarray(memory)
        view.device_id = self.device_id
        return view

    def __len__(self):
        return len(self.memory)

    def __getitem__(self, key):
        return self._view(np.asarray(self.memory[key]))

    def __setitem__(self, key, value):
        self.memory[key] = _unwrapped(value)

    def reshape(self, *shape):
        return self._view(self.memory.reshape(*shape))

    def view(self, dtype):
        return self._view(self.memory.view(dtype))

    def copy(self):
        return ndarray(_unwrapped(self).copy())

    def sum(self, axis=None):
        return np.sum(self, axis=axis)

    def get(self):
        return self.memory.copy()

    def __array__(self, *args, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use .get().")

    def __bool__(self):
        raise TypeError("The stand-in does not read a device array on the host.")

    def __array_ufunc__(self, ufunc, method, *args, **options):
        return self.__array_function__(getattr(ufunc, method), (), args, options)

    def __array_function__(self, function, types, args, options):
        options = {name: _unwrapped(value) for name, value in options.items()}
        return ndarray(np.asarray(function(*_unwrapped(args), **options)))


def _unwrapped(value):
    if isinstance(value, tuple | list):
        return type(value)(map(_unwrapped, value))
    if isinstance(value, np.ndarray) and value.ndim:
        raise TypeError("A host array cannot take part in arithmetic on the device.")
    if isinstance(value, ndarray) and value.device_id != current_device():
        raise ValueError(f"The array is on card {value.device_id}, not {current_device()}.")
    return value.memory if isinstance(value, ndarray) else value


def empty(shape, dtype):
    memory = np.empty(shape, dtype)
    memory.view(np.uint8)[...] = 0xA5
    return ndarray(memory)


def asarray(array):
    if array.dtype.names:
        raise ValueError(f"Unsupported dtype {array.dtype}")
    return ndarray(array.copy(order="K"))
