/* Unit quaternions (w, x, y, z; body to world), and exp on SO(3). */
#ifndef RL_ROTATION_H
#define RL_ROTATION_H

#include "vector.h"

#define IDENTITY quat(1.0f, 0.0f, 0.0f, 0.0f)

static inline rl_quat quat(float w, float x, float y, float z) { return (rl_quat){w, x, y, z}; }
static inline rl_vec3 vector_part(rl_quat q) { return vec3(q.x, q.y, q.z); }
static inline rl_quat conjugate(rl_quat q) { return quat(q.w, -q.x, -q.y, -q.z); }

/* The same rotation with w >= 0: a turn of at most 180 degrees. */
static inline rl_quat shortest_rotation(rl_quat q) { return q.w >= 0.0f ? q : quat(-q.w, -q.x, -q.y, -q.z); }

/* R e3, the thrust axis. */
static inline rl_vec3 body_z(rl_quat q) {
    return vec3(2.0f * (q.x * q.z + q.w * q.y), 2.0f * (q.y * q.z - q.w * q.x),
                1.0f - 2.0f * (q.x * q.x + q.y * q.y));
}

rl_quat rl_normalize(rl_quat q);
rl_vec3 rl_unrotate(rl_quat q, rl_vec3 a);
rl_vec3 rl_cos_sin(float angle); /* returns (cos, sin, 0) */
rl_mat3 rl_to_matrix(rl_quat q);
rl_quat rl_from_axes(rl_vec3 b1, rl_vec3 b2, rl_vec3 b3);

/* These are inline, because the estimator calls them for each entry of its history. */
ALWAYS_INLINE rl_quat rl_multiply(rl_quat a, rl_quat b) {
    return quat(a.w * b.w - a.x * b.x - a.y * b.y - a.z * b.z,
                a.w * b.x + a.x * b.w + a.y * b.z - a.z * b.y,
                a.w * b.y - a.x * b.z + a.y * b.w + a.z * b.x,
                a.w * b.z + a.x * b.y - a.y * b.x + a.z * b.w);
}

ALWAYS_INLINE rl_vec3 rl_rotate(rl_quat q, rl_vec3 a) {
    const rl_vec3 u = vector_part(q), twice = scale(2.0f, cross(u, a));
    return add(add_scaled(a, q.w, twice), cross(u, twice));
}

ALWAYS_INLINE rl_quat rl_exp(rl_vec3 rotation) {
    const float a2 = dot(rotation, rotation);
    float w, s;
    if (a2 < 1e-2f) { /* these series are exact to rounding here */
        w = 1.0f + a2 * (-1.0f / 8 + a2 * (1.0f / 384));
        s = 0.5f + a2 * (-1.0f / 48 + a2 * (1.0f / 3840));
    } else {
        const rl_vec3 half = rl_cos_sin(0.5f * square_root(a2));
        w = half.x;
        s = half.y / square_root(a2);
    }
    return quat(w, s * rotation.x, s * rotation.y, s * rotation.z);
}

#endif
