/* The Kalman filter's covariance: sparse prediction, innovation gate and scalar updates. */
#include "estimator.h"

#ifdef __GNUC__
#define UNROLL _Pragma("GCC unroll 19")
#else
#define UNROLL
#endif

void rl_add_variance(rl_covariance *c, int start, rl_vec3 variance) {
    c->matrix[start][start] += variance.x;
    c->matrix[start + 1][start + 1] += variance.y;
    c->matrix[start + 2][start + 2] += variance.z;
}

/* Update P for one error that is multiplied by `factor` and gains noise of `variance`. */
void rl_scale_and_add_variance(rl_covariance *c, int index, float factor, float variance) {
    for (int j = 0; j < c->size; j++) {
        c->matrix[index][j] *= factor;
        c->matrix[j][index] *= factor;
    }
    c->matrix[index][index] += variance;
}

/* Multiply `row` in place by the state transition matrix F. */
static void apply_transition(float *row, float dt, const rl_mat3 *rotation, rl_vec3 delta_velocity) {
    const rl_vec3 velocity = block(row, VELOCITY), attitude = block(row, ATTITUDE);
    const rl_vec3 from_bias = scale(dt, apply(rotation, block(row, ACCELEROMETER_BIAS)));
    set_block(row, POSITION, add_scaled(block(row, POSITION), dt, velocity));
    set_block(row, VELOCITY, sub(add(velocity, cross(attitude, delta_velocity)), from_bias));
    set_block(row, ATTITUDE, add_scaled(attitude, -dt, apply(rotation, block(row, GYRO_BIAS))));
}

/* Set P = F P F^T: apply F to each row, and again to the first nine rows of the transpose. */
void rl_predict(rl_covariance *c, float dt, const rl_mat3 *rotation, rl_vec3 delta_velocity) {
    float(*const p)[SIZE_WITH_GNSS] = c->matrix;
    for (int i = 0; i < c->size; i++) apply_transition(p[i], dt, rotation, delta_velocity);
    for (int i = 0; i < GYRO_BIAS; i++) {
        for (int j = i + 1; j < GYRO_BIAS; j++) {
            const float upper = p[i][j];
            p[i][j] = p[j][i];
            p[j][i] = upper;
        }
        for (int j = GYRO_BIAS; j < c->size; j++) p[i][j] = p[j][i];
        apply_transition(p[i], dt, rotation, delta_velocity);
        for (int j = 0; j < i; j++) p[i][j] = p[j][i];
    }
}

/* Set up three observations, one for each axis, of the errors that start at i, j and k. */
void rl_set_observations(rl_covariance *c, int i, int j, int k, rl_vec3 jacobian, rl_vec3 residual, rl_vec3 variance) {
    for (int axis = 0; axis < 3; axis++) {
        rl_observation *o = &c->observations[axis];
        o->indices[0] = i + axis;
        o->indices[1] = j + axis;
        o->indices[2] = k + axis;
        set_block(o->jacobian, 0, jacobian);
        o->terms = jacobian.z != 0.0f ? 3 : jacobian.y != 0.0f ? 2 : 1;
        o->residual = component(residual, axis);
        o->variance = component(variance, axis);
    }
}

/* H times `row`. */
static float apply_jacobian(const rl_observation *o, const float *row) {
    float total = 0.0f;
    for (int k = 0; k < o->terms; k++) total += o->jacobian[k] * row[o->indices[k]];
    return total;
}

/* The part of the residual that this tick's earlier updates do not explain. */
static float innovation(const rl_covariance *c, const rl_observation *o) {
    return o->residual - apply_jacobian(o, c->correction);
}

/* S = H P H^T + R. */
static float innovation_variance(const rl_covariance *c, const rl_observation *o) {
    float total = 0.0f;
    for (int k = 0; k < o->terms; k++) total += o->jacobian[k] * apply_jacobian(o, c->matrix[o->indices[k]]);
    return maximum(total, 0.0f) + o->variance;
}

/* The innovation in standard deviations. */
float rl_normalized_innovation(const rl_covariance *c, const rl_observation *o) {
    return innovation(c, o) / square_root(innovation_variance(c, o));
}

/* The Kalman update. If any of the first `count` observations fails the gate or is not a number, use
 * none and return 0. */
int rl_update(rl_covariance *c, int count) {
    for (int n = 0; n < count; n++)
        if (!(absolute(rl_normalized_innovation(c, &c->observations[n])) <= INNOVATION_GATE)) return 0;
    /* The loops have a fixed length, so that they unroll and the gain stays in registers. Beyond
     * `size`, P and the gain are zero. */
    for (int n = 0; n < count; n++) {
        const rl_observation *o = &c->observations[n];
        const float inverse_sigma = 1.0f / square_root(innovation_variance(c, o));
        const float normalized_innovation = inverse_sigma * innovation(c, o);
        float gain[SIZE_WITH_GNSS];
        UNROLL for (int j = 0; j < SIZE_WITH_GNSS; j++) gain[j] = 0.0f;
        for (int k = 0; k < o->terms; k++) {
            const float *row = c->matrix[o->indices[k]], factor = inverse_sigma * o->jacobian[k];
            UNROLL for (int j = 0; j < SIZE_WITH_GNSS; j++) gain[j] += factor * row[j];
        }
        /* Without vector instructions, it is cheaper to compute half the matrix and mirror it. */
        UNROLL for (int i = 0; i < SIZE_WITH_GNSS; i++) {
            if (i == SIZE_WITHOUT_GNSS && c->size == SIZE_WITHOUT_GNSS) break;
            c->correction[i] += gain[i] * normalized_innovation;
            UNROLL for (int j = 0; j <= i; j++) c->matrix[j][i] = c->matrix[i][j] -= gain[i] * gain[j];
        }
    }
    return 1;
}
