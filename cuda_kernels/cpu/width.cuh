// The size of a pack on this CPU. The host compiles this header alone to learn it, and pads the
// rows of a population to match.
#pragma once

// AVX-512 is used only where it has been run: in float64 under GCC, and not on Windows.
#if defined(__AVX512DQ__) && defined(__AVX512BW__) && defined(__AVX512VL__) && defined(__FMA__) && \
    !defined(__clang__) && !defined(_WIN32) && REAL_BYTES == 8
#define GCC_AVX512
constexpr int VECTOR_BYTES = 64;
#elif defined(GPUDE_WIDE_PACKS) && defined(__AVX2__) && REAL_BYTES == 8  // For the tests.
constexpr int VECTOR_BYTES = 64;
#elif defined(__AVX2__)
constexpr int VECTOR_BYTES = 32;
// clang finds the best instruction from a loop over lanes. GCC has to be told.
#if defined(__FMA__) && !defined(__clang__)
#define GCC_AVX2
#endif
#else
constexpr int VECTOR_BYTES = 16;
#endif

// It stands here since the host's probe exports a function too.
#ifdef _WIN32
#define KERNEL extern "C" __declspec(dllexport)
#else
#define KERNEL extern "C" __attribute__((visibility("default")))
#endif
