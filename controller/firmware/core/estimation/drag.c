/* Drag fusion: without a position, the accelerometer's x and y still show the airspeed. */
#include "estimator.h"

#define START 0.301f          /* of the rejection timeout */
#define INTERVAL 0.0503f      /* s */
#define UNKNOWN_WIND 25.0f    /* (m/s)^2 */
#define CALM_WIND_DRIFT 0.03f /* (m/s)^2 per second */
#define WIND_DRIFT 0.003f     /* the same, over the wind's speed squared */
#define MODEL_ERROR 0.05f     /* of the drag */
#define MIN_ERROR 0.02f       /* m/s^2 */
#define ERROR_TIME 0.5f       /* s */

/* Make the two errors in the wind's place independent of all others. */
static void restart_errors(rl_covariance *c, float variance) {
    rl_scale_and_add_variance(c, WIND, 0.0f, variance);
    rl_scale_and_add_variance(c, WIND + 1, 0.0f, variance);
}

/* Add this tick's reading to the average. True if it is time to fuse that. */
int rl_average_drag(const rl_parameters *p, rl_estimator *e) {
    rl_drag_fusion *d = &e->drag;
    const int overdue = (float)e->position.ticks_since_reading > START * (float)p->filter.rejection_timeout;
    if (!(overdue && p->drag.linear > 0.0f)) return 0;
    const rl_vec3 air = sub(e->newest.velocity, d->wind);
    const rl_vec3 force = sub(sub(e->accelerometer.output, e->lever_acceleration), e->accelerometer_bias);
    const float thrust = clamp(e->accelerometer.mean.z / p->gravity, 0.25f, 4.0f);
    d->coefficient = p->drag.linear * square_root(thrust) + p->drag.quadratic * norm(air);
    d->residual = add_scaled(d->residual, p->period, add_scaled(force, d->coefficient, rl_unrotate(e->newest.attitude, air)));
    d->time += p->period;
    return d->time > INTERVAL;
}

/* Fuse the average along body x and y. */
void rl_fuse_drag(const rl_parameters *p, rl_estimator *e) {
    rl_covariance *c = &e->covariance;
    rl_drag_fusion *d = &e->drag;
    const float k = d->coefficient;
    if (!d->active) {
        d->active = 1;
        c->size = larger(c->size, WIND + 2);
        restart_errors(c, UNKNOWN_WIND);
    }
    const float drift = d->time * (CALM_WIND_DRIFT + WIND_DRIFT * dot(d->wind, d->wind));
    const float error = MIN_ERROR + MODEL_ERROR * k * norm(sub(e->newest.velocity, d->wind));
    const float variance = (p->filter.accelerometer.variance.x + ERROR_TIME * error * error) / d->time;
    for (int axis = 0; axis < 2; axis++) {
        c->matrix[WIND + axis][WIND + axis] += drift;
        const rl_vec3 slope = scale(k, rl_rotate(e->newest.attitude, axis == 0 ? E1 : E2));
        c->observations[axis] = (rl_observation){
            .terms = 6,
            .indices = {VELOCITY, VELOCITY + 1, VELOCITY + 2, WIND, WIND + 1, ACCELEROMETER_BIAS + axis},
            .jacobian = {-slope.x, -slope.y, -slope.z, slope.x, slope.y, 1.0f},
            .residual = component(d->residual, axis) / d->time,
            .variance = variance,
        };
    }
    if (!rl_update(c, 2)) restart_errors(c, UNKNOWN_WIND); /* a gust, or the ground */
    d->residual = ZERO;
    d->time = 0.0f;
}

/* Give the wind's place back to the GNSS bias. Call it before a position is fused. */
void rl_stop_drag_fusion(const rl_parameters *p, rl_estimator *e) {
    rl_drag_fusion *d = &e->drag;
    d->residual = ZERO;
    d->time = 0.0f;
    if (!d->active) return;
    d->active = 0;
    restart_errors(&e->covariance, p->filter.uses_gnss ? p->filter.position.bias_variance.x : 0.0f);
    e->covariance.size = p->filter.uses_gnss ? SIZE_WITH_GNSS : SIZE_WITHOUT_GNSS;
}
