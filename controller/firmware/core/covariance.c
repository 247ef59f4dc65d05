/* The Kalman filter's covariance: a sparse prediction, and updates one number at a time. */
#include "internal.h"

#define GATE 5.0f /* standard deviations */

static void put(float *row, int start, rl_vec3 value) {
    row[start] = value.x;
    row[start + 1] = value.y;
    row[start + 2] = value.z;
}

void rl_widen(rl_covariance *c, int start, rl_vec3 variance) {
    c->matrix[start][start] += variance.x;
    c->matrix[start + 1][start + 1] += variance.y;
    c->matrix[start + 2][start + 2] += variance.z;
}

void rl_relax(rl_covariance *c, int index, float keep, float variance) {
    for (int j = 0; j < c->size; j++) {
        c->matrix[index][j] *= keep;
        c->matrix[j][index] *= keep;
    }
    c->matrix[index][index] += variance;
}

static void transition(float *row, float dt, const rl_mat3 *rotation, rl_vec3 impulse) {
    const rl_vec3 velocity = block(row, VELOCITY), attitude = block(row, ATTITUDE);
    const rl_vec3 from_bias = scale(dt, apply(rotation, block(row, ACCELEROMETER_BIAS)));
    put(row, POSITION, add_scaled(block(row, POSITION), dt, velocity));
    put(row, VELOCITY, sub(add(velocity, cross(attitude, impulse)), from_bias));
    put(row, ATTITUDE, add_scaled(attitude, -dt, apply(rotation, block(row, GYRO_BIAS))));
}

/* P = F P F^T: F on each row, and again on the first nine rows of the transpose. */
void rl_predict(rl_covariance *c, float dt, const rl_mat3 *rotation, rl_vec3 impulse) {
    float(*const p)[WITH_GNSS] = c->matrix;
    for (int i = 0; i < c->size; i++) transition(p[i], dt, rotation, impulse);
    for (int i = 0; i < GYRO_BIAS; i++) {
        for (int j = i + 1; j < GYRO_BIAS; j++) {
            const float upper = p[i][j];
            p[i][j] = p[j][i];
            p[j][i] = upper;
        }
        for (int j = GYRO_BIAS; j < c->size; j++) p[i][j] = p[j][i];
        transition(p[i], dt, rotation, impulse);
        for (int j = 0; j < i; j++) p[i][j] = p[j][i];
    }
}

void rl_observe(rl_covariance *c, int i, int j, int k, rl_vec3 weights, rl_vec3 residual, rl_vec3 variance) {
    for (int axis = 0; axis < 3; axis++)
        c->observations[axis] = (rl_observation){
            {i + axis, j + axis, k + axis}, weights, component(residual, axis), component(variance, axis)};
}

static float weigh(const rl_observation *o, const float *row) {
    return dot(o->weights, vec3(row[o->indices[0]], row[o->indices[1]], row[o->indices[2]]));
}

/* H P H^T + R. */
static float spread(const rl_covariance *c, const rl_observation *o) {
    const int32_t *at = o->indices;
    const rl_vec3 rows = {weigh(o, c->matrix[at[0]]), weigh(o, c->matrix[at[1]]), weigh(o, c->matrix[at[2]])};
    return greater(dot(o->weights, rows), 0.0f) + o->variance;
}

int rl_update(rl_covariance *c, int count) {
    for (int n = 0; n < count; n++) {
        const rl_observation *o = &c->observations[n];
        const float surprise = o->residual - weigh(o, c->correction);
        if (!(surprise * surprise <= GATE * GATE * spread(c, o))) return 0;
    }
    const int size = c->size;
    float *const gain = c->gain;
    for (int n = 0; n < count; n++) {
        const rl_observation *o = &c->observations[n];
        const float k = 1.0f / root(spread(c, o));
        const float surprise = k * (o->residual - weigh(o, c->correction));
        for (int i = 0; i < size; i++) gain[i] = k * weigh(o, c->matrix[i]);
        for (int i = 0; i < size; i++) {
            const float factor = gain[i];
            c->correction[i] += factor * surprise;
            /* Without vector instructions, half the matrix and a copy is the cheaper way. */
            for (int j = 0; j <= i; j++) c->matrix[j][i] = c->matrix[i][j] -= factor * gain[j];
        }
    }
    return 1;
}
