// The kernels that nearly every fit needs, in one module.
#pragma once
#include "local/by_bases.cuh"
#include "local/levenberg.cuh"
