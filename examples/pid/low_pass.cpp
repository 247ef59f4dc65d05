#include "low_pass.hpp"

LowPass::LowPass(float time_constant) : time_constant_(time_constant) {}

float LowPass::update(float sample, float period) {
    if (is_first_) output_ = sample;
    is_first_ = false;
    const float derivative = (sample - output_) / (time_constant_ + period);
    output_ += period * derivative;
    return derivative;
}
