"""Device arrays that refuse what CuPy's refuse."""

import numpy as np

from tests.emulator.streams import current


def current_device():
    return current.device


class Allocation:
    """The memory of an array and its views."""

    def __init__(self, size):
        self.size, self.device = size, current.device
        self.owner = None  # The stream that used it last, and the number of that work.
        current.machine.allocate(self)


class ndarray(np.lib.mixins.NDArrayOperatorsMixin):
    def __init__(self, memory, allocation=None):
        self.memory, self.allocation = memory, allocation or Allocation(memory.nbytes)
        if allocation is None:
            current.stream.give_work([self.allocation])

    device_id = property(lambda self: self.allocation.device)
    shape = property(lambda self: self.memory.shape)
    dtype = property(lambda self: self.memory.dtype)
    flags = property(lambda self: self.memory.flags)
    T = property(lambda self: self._view(self.memory.T))

    def _view(self, memory):
        return ndarray(memory, self.allocation)

    def __len__(self):
        return len(self.memory)

    def __getitem__(self, key):
        return self._view(np.asarray(self.memory[key]))

    def __setitem__(self, key, value):
        _unwrapped(self)[key] = _unwrapped(value)

    def reshape(self, *shape):
        return self._view(self.memory.reshape(*shape))

    def view(self, dtype):
        return self._view(self.memory.view(dtype))

    def copy(self):
        return ndarray(_unwrapped(self).copy())

    def sum(self, axis=None):
        return np.sum(self, axis=axis)

    def get(self):
        memory = _unwrapped(self)
        current.stream.synchronize()
        return memory.copy()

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
    if not isinstance(value, ndarray):
        return value
    if value.device_id != current_device():
        raise ValueError(f"The array is on card {value.device_id}, not {current_device()}.")
    current.stream.give_work([value.allocation])
    return value.memory


def empty(shape, dtype):
    memory = np.empty(shape, dtype)
    memory.view(np.uint8)[...] = 0xA5
    return ndarray(memory)


def asarray(array):
    if array.dtype.names:
        raise ValueError(f"Unsupported dtype {array.dtype}")
    return ndarray(array.copy(order="K"))
