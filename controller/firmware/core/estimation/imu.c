/* Takes in the IMU's readings, and integrates them up to the present. */
#include "estimator.h"

#define CLIPPING_FRACTION 0.999f   /* of a sensor's range; a reading this large counts as clipped */
#define MAX_REBOUND 0.2f           /* m/s; the fastest climb that a touchdown leaves */
#define LONGEST_FIRST_GYRO_SPIKE 3 /* readings; few, because the control law waits for the gyro */
#define ACTIVITY_MARGIN 1.5f
#define ACTIVITY_VARIANCE 0.25f /* the variance of a reading in doubt, over its activity squared */
/* How wrong the last reading typically is while the IMU is silent. */
#define STALE_RATE 0.3f  /* rad/s */
#define STALE_FORCE 2.0f /* m/s^2 */
/* How fast the estimate follows a jump in motion capture. */
#define FOLLOW_GAIN 0.5f       /* 1/s */
#define MIN_FOLLOW_SPEED 0.05f /* m/s */
#define MAX_FOLLOW_SPEED 1.0f  /* m/s */

/* True if the jump to `force` could be a touchdown: it points up, and starts no climb. */
static int stops_a_descent(const rl_estimator *e, rl_vec3 force, float interval) {
    const rl_vec3 jump = rl_rotate(e->newest.attitude, sub(force, e->accelerometer.last));
    return jump.z > 0.5f * norm(jump) && e->newest.velocity.z + interval * jump.z < MAX_REBOUND;
}

/* Pass a new reading through the spike filters. */
void rl_read_imu(const rl_parameters *p, rl_estimator *e, const rl_imu_reading *imu) {
    const rl_filter *f = &p->filter;
    rl_spike_filter *gyro = &e->gyro, *accelerometer = &e->accelerometer;
    if (!e->imu_started) {
        e->imu_started = 1;
        rl_start_spike_filter(gyro, imu->gyro);
        rl_start_spike_filter(accelerometer, imu->accelerometer);
    }
    const float periods = maximum((float)e->imu.ticks_since_reading / (float)f->imu_ticks, 1.0f);
    const float interval = (float)f->imu_ticks * p->period;
    e->imu.ticks_since_reading = 0;
    e->specific_force = imu->accelerometer;
    /* A reading is the mean over the last sample period, and is integrated over the next one. */
    e->imu_age = rl_to_ticks(p, imu->age) + f->imu_ticks - 1;

    int contact = rl_is_unaided(p, e) || stops_a_descent(e, imu->accelerometer, interval);
    float limit = periods * f->force_jump;
    rl_filter_spikes(accelerometer, imu->accelerometer, interval, limit, LONGEST_SPIKE, contact);
    contact = accelerometer->jumps > 0;
    limit = periods * (periods * f->rate_jump + ACTIVITY_MARGIN * gyro->activity * (float)(gyro->jumps + 1));
    const int32_t longest = rl_has_many_spikes(gyro) ? LONGEST_SPIKE : LONGEST_FIRST_GYRO_SPIKE;
    rl_filter_spikes(gyro, imu->gyro, interval, limit, longest, contact);
}

/* The variance beyond the usual noise that integrating `s->output` for a tick adds. */
static float extra_variance(const rl_parameters *p, const rl_estimator *e, const rl_spike_filter *s,
                            const rl_noise *noise, float stale_error) {
    const rl_vec3 reading = s->output;
    const int32_t ticks = p->filter.imu_ticks;
    float variance = s->variance + e->imu_doubt * ACTIVITY_VARIANCE * s->activity * s->activity;
    if (largest_component(reading) >= CLIPPING_FRACTION * noise->range)
        variance += dot(reading, reading); /* a clipped reading may be wrong by its own size */
    variance *= (float)ticks;
    if (e->imu.ticks_since_reading > ticks)
        variance += 2.0f * stale_error * stale_error * (float)e->imu.ticks_since_reading;
    return p->period * p->period * variance;
}

/* Add one tick of the last reading to the history and to `newest`. */
void rl_integrate_imu(const rl_parameters *p, rl_estimator *e) {
    const rl_filter *f = &p->filter;
    const rl_vec3 w = sub(e->gyro.output, e->gyro_bias);
    const rl_vec3 tangential = scale(1.0f / p->period, cross(sub(w, e->state.angular_velocity), f->imu_lever));
    e->lever_acceleration = add(tangential, cross(w, cross(w, f->imu_lever)));
    const rl_vec3 delta_angle = scale(p->period, e->gyro.output);
    const rl_vec3 delta_velocity = scale(p->period, sub(e->accelerometer.output, e->lever_acceleration));
    rl_record_increment(&e->history, f->history_stride, delta_angle, delta_velocity);
    rl_increment *entry = &e->history.entries[e->history.newest];
    entry->angle_variance += extra_variance(p, e, &e->gyro, &f->gyro, STALE_RATE);
    entry->velocity_variance += extra_variance(p, e, &e->accelerometer, &f->accelerometer, STALE_FORCE);
    e->horizon_age++;
    const rl_imu_bias bias = imu_bias(e);
    rl_integrate(p, &e->newest, &bias, delta_angle, delta_velocity, p->period);
    e->newest.attitude = rl_normalize(e->newest.attitude);
}

/* Set `state`, by extrapolating over the age of the newest IMU reading. */
void rl_predict_present(const rl_parameters *p, rl_estimator *e) {
    const rl_navigation_state *m = &e->newest;
    if (e->imu_age > 0) {
        e->scratch = *m;
        m = &e->scratch;
        const float dt = (float)e->imu_age * p->period;
        const rl_imu_bias bias = imu_bias(e);
        rl_integrate(p, &e->scratch, &bias, scale(dt, e->gyro.output), scale(dt, e->accelerometer.mean), dt);
    }
    const float distance = norm(e->position_offset);
    if (distance > 0.0f) {
        const float step = p->period * minimum(MIN_FOLLOW_SPEED + FOLLOW_GAIN * distance, MAX_FOLLOW_SPEED);
        e->position_offset = step < distance ? scale(1.0f - step / distance, e->position_offset) : ZERO;
    }
    e->state.position = add(e->origin, add(m->position, e->position_offset));
    e->state.velocity = m->velocity;
    e->state.attitude = m->attitude;
}
