#include "geometry.h"

#include <math.h>

rl_vec3 add_scaled(rl_vec3 a, float k, rl_vec3 b) { return (rl_vec3){a.x + k * b.x, a.y + k * b.y, a.z + k * b.z}; }

rl_vec3 difference(rl_vec3 a, rl_vec3 b) { return add_scaled(a, -1.0f, b); }

float dot(rl_vec3 a, rl_vec3 b) { return a.x * b.x + a.y * b.y + a.z * b.z; }

rl_vec3 cross(rl_vec3 a, rl_vec3 b) {
    return (rl_vec3){a.y * b.z - a.z * b.y, a.z * b.x - a.x * b.z, a.x * b.y - a.y * b.x};
}

rl_vec3 normalized(rl_vec3 a) {
    const float length = sqrtf(dot(a, a));
    return (rl_vec3){a.x / length, a.y / length, a.z / length};
}

rl_mat3 body_axes(rl_quat q) {
    return (rl_mat3){
        {1.0f - 2.0f * (q.y * q.y + q.z * q.z), 2.0f * (q.x * q.y + q.w * q.z), 2.0f * (q.x * q.z - q.w * q.y)},
        {2.0f * (q.x * q.y - q.w * q.z), 1.0f - 2.0f * (q.x * q.x + q.z * q.z), 2.0f * (q.y * q.z + q.w * q.x)},
        {2.0f * (q.x * q.z + q.w * q.y), 2.0f * (q.y * q.z - q.w * q.x), 1.0f - 2.0f * (q.x * q.x + q.y * q.y)},
    };
}
