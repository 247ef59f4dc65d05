// A first-order low-pass filter that also gives the derivative of its output.
#pragma once

class LowPass {
public:
    explicit LowPass(float time_constant);

    // Takes a sample, `period` seconds after the last one, and returns the derivative.
    float update(float sample, float period);

private:
    float time_constant_;  // s
    float output_ = 0.0f;
    bool is_first_ = true;
};
