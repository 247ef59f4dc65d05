#include "rotation.h"

rl_quat rl_normalize(rl_quat q) {
    const float k = 1.0f / square_root(q.w * q.w + q.x * q.x + q.y * q.y + q.z * q.z);
    return quat(k * q.w, k * q.x, k * q.y, k * q.z);
}

rl_vec3 rl_unrotate(rl_quat q, rl_vec3 a) { return rl_rotate(conjugate(q), a); }

/* It does not call sinf and cosf, because C libraries round them differently and some use double. */
rl_vec3 rl_cos_sin(float angle) {
    if (!(absolute(angle) < 1e7f)) return E1; /* beyond this, a float is too coarse for an angle */
    /* The nearest whole number of quarter turns; the factor is 2 / pi. */
    const int32_t quarters = (int32_t)(angle * 0.636619772f + (angle < 0.0f ? -0.5f : 0.5f));
    const float n = (float)quarters;
    /* pi / 2 in three parts, the first two so short that their products with n are exact. */
    const float a = ((angle - n * 1.5703125f) - n * 4.83751296997e-4f) - n * 7.54978995489e-8f;
    const float a2 = a * a;
    const float s = a + a * a2 * (-1.0f / 6 + a2 * (1.0f / 120 + a2 * (-1.0f / 5040 + a2 * (1.0f / 362880))));
    const float c = 1.0f + a2 * (-0.5f + a2 * (1.0f / 24 + a2 * (-1.0f / 720 + a2 * (1.0f / 40320))));
    switch ((uint32_t)quarters % 4) {
    case 0: return vec3(c, s, 0.0f);
    case 1: return vec3(-s, c, 0.0f);
    case 2: return vec3(-c, -s, 0.0f);
    default: return vec3(s, -c, 0.0f);
    }
}

rl_mat3 rl_to_matrix(rl_quat q) {
    const float w = q.w, x = q.x, y = q.y, z = q.z;
    return (rl_mat3){
        {1.0f - 2.0f * (y * y + z * z), 2.0f * (x * y - w * z), 2.0f * (x * z + w * y)},
        {2.0f * (x * y + w * z), 1.0f - 2.0f * (x * x + z * z), 2.0f * (y * z - w * x)},
        {2.0f * (x * z - w * y), 2.0f * (y * z + w * x), 1.0f - 2.0f * (x * x + y * y)},
    };
}

/* The rotation whose matrix has these columns, computed from the quaternion's largest component. */
rl_quat rl_from_axes(rl_vec3 b1, rl_vec3 b2, rl_vec3 b3) {
    rl_quat q;
    if (b1.x + b2.y + b3.z > 0.0f)
        q = quat(1.0f + b1.x + b2.y + b3.z, b2.z - b3.y, b3.x - b1.z, b1.y - b2.x);
    else if (b1.x >= b2.y && b1.x >= b3.z)
        q = quat(b2.z - b3.y, 1.0f + b1.x - b2.y - b3.z, b2.x + b1.y, b3.x + b1.z);
    else if (b2.y >= b3.z)
        q = quat(b3.x - b1.z, b2.x + b1.y, 1.0f - b1.x + b2.y - b3.z, b3.y + b2.z);
    else
        q = quat(b1.y - b2.x, b3.x + b1.z, b3.y + b2.z, 1.0f - b1.x - b2.y + b3.z);
    return rl_normalize(q);
}
