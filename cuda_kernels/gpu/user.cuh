// What the body of a CudaObjective expects of <math.h>, which NVRTC lacks.
#pragma once

#ifndef M_PI
#define M_PI 3.14159265358979323846
#endif
#ifndef M_E
#define M_E 2.71828182845904523536
#endif
#ifndef INFINITY
#define INFINITY ::infinity()
#endif
#ifndef NAN
#define NAN ::not_a_number()
#endif
