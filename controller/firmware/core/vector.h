/* Vectors and 3x3 matrices as values. */
#ifndef RL_VECTOR_H
#define RL_VECTOR_H

#include "rotorloop.h"

#ifdef __GNUC__ /* one instruction each, with -fno-math-errno, and no need for a C library */
#define square_root __builtin_sqrtf
#define absolute __builtin_fabsf
#define ALWAYS_INLINE static inline __attribute__((always_inline))
#else
#include <math.h>
#define square_root sqrtf
#define absolute fabsf
#define ALWAYS_INLINE static inline
#endif

#define ZERO vec3(0.0f, 0.0f, 0.0f)
#define ONES vec3(1.0f, 1.0f, 1.0f)
#define E1 vec3(1.0f, 0.0f, 0.0f)
#define E2 vec3(0.0f, 1.0f, 0.0f)
#define E3 vec3(0.0f, 0.0f, 1.0f)

static inline float minimum(float a, float b) { return b < a ? b : a; }
static inline float maximum(float a, float b) { return b > a ? b : a; }
static inline float clamp(float v, float low, float high) { return v < low ? low : v > high ? high : v; }

/* The factor, at most 1, that brings `size` down to `limit`. */
static inline float limit_factor(float size, float limit) { return size > limit ? limit / size : 1.0f; }

static inline rl_vec3 vec3(float x, float y, float z) { return (rl_vec3){x, y, z}; }
static inline rl_vec3 add(rl_vec3 a, rl_vec3 b) { return vec3(a.x + b.x, a.y + b.y, a.z + b.z); }
static inline rl_vec3 sub(rl_vec3 a, rl_vec3 b) { return vec3(a.x - b.x, a.y - b.y, a.z - b.z); }
static inline rl_vec3 mul(rl_vec3 a, rl_vec3 b) { return vec3(a.x * b.x, a.y * b.y, a.z * b.z); } /* element-wise */
static inline rl_vec3 scale(float k, rl_vec3 a) { return vec3(k * a.x, k * a.y, k * a.z); }
static inline rl_vec3 add_scaled(rl_vec3 a, float k, rl_vec3 b) { return add(a, scale(k, b)); }
static inline rl_vec3 horizontal(rl_vec3 a) { return vec3(a.x, a.y, 0.0f); }
static inline float dot(rl_vec3 a, rl_vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }
static inline float norm(rl_vec3 a) { return square_root(dot(a, a)); }
static inline float component(rl_vec3 a, int axis) { return axis == 0 ? a.x : axis == 1 ? a.y : a.z; }
static inline float largest_component(rl_vec3 a) { return maximum(maximum(absolute(a.x), absolute(a.y)), absolute(a.z)); }

/* `a`, shortened if it is longer than `limit`. Python writes this with norm_limit_factor. */
static inline rl_vec3 limit_norm(rl_vec3 a, float limit) { return scale(limit_factor(norm(a), limit), a); }

static inline rl_vec3 cross(rl_vec3 a, rl_vec3 b) {
    return vec3(a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x);
}

static inline rl_vec3 apply(const rl_mat3 *m, rl_vec3 a) {
    return vec3(dot(m->x, a), dot(m->y, a), dot(m->z, a));
}

#endif
