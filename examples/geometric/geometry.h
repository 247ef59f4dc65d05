/* Vectors and rotations, as values. */
#ifndef GEOMETRY_H
#define GEOMETRY_H

#include "rotorloop.h"

rl_vec3 add_scaled(rl_vec3 a, float k, rl_vec3 b); /* a + k b */
rl_vec3 difference(rl_vec3 a, rl_vec3 b);
float dot(rl_vec3 a, rl_vec3 b);
rl_vec3 cross(rl_vec3 a, rl_vec3 b);
rl_vec3 normalized(rl_vec3 a);

/* The body's three axes in the world frame, as the rows. */
rl_mat3 body_axes(rl_quat attitude);

#endif
