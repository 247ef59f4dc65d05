"""Controllers in C and C++."""
