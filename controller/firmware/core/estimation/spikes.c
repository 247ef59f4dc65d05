/* Keeps spikes out of the readings of a gyro or an accelerometer. */
#include "estimator.h"

#define MEAN_GAIN 0.25f     /* per reading */
#define ACTIVITY_DECAY 0.8f /* per reading */
#define SPIKE_MEMORY 2.0f   /* s */
#define MANY_SPIKES 2.5f    /* in that time; more than a touchdown gives */
#define MAX_SPIKE_COUNT 20.0f

/* Start from the first reading. It may be a spike, so the second is accepted too. */
void rl_start_spike_filter(rl_spike_filter *s, rl_vec3 reading) {
    s->last = s->mean = reading;
    s->jumps = LONGEST_SPIKE;
}

/* True if the sensor has jumped so often that no contact explains it. */
int rl_has_many_spikes(const rl_spike_filter *s) { return s->spike_count > MANY_SPIKES; }

/* Set `output` and `variance` from a new reading. A change of more than `limit` is a jump. It is used
 * if it lasts for more than `longest` readings, or if a `contact` could have caused it. */
void rl_filter_spikes(rl_spike_filter *s, rl_vec3 reading, float interval, float limit, int32_t longest, int contact) {
    s->spike_count /= 1.0f + interval / SPIKE_MEMORY;
    const float change = norm(sub(reading, s->last));
    const rl_vec3 from_mean = sub(reading, s->mean);
    s->variance = 0.0f;
    if (change <= limit || dot(from_mean, from_mean) <= limit * limit) {
        if (s->jumps > 0) s->spike_count = minimum(s->spike_count + 1.0f, MAX_SPIKE_COUNT);
        s->jumps = 0;
        s->mean = add_scaled(s->mean, MEAN_GAIN, from_mean);
    } else if (s->jumps >= longest) {
        s->variance = change * change * (float)(longest * longest); /* for the readings that were replaced */
    } else {
        s->jumps++;
        s->output = s->last;
        if (!rl_has_many_spikes(s)) {
            s->variance = change * change * (contact ? 0.25f / (float)s->jumps : (float)s->jumps);
            if (contact) s->output = reading;
        }
        return;
    }
    s->output = s->last = reading;
    s->activity = maximum(change, ACTIVITY_DECAY * s->activity);
}
