//! Each example is a program in `src/bin`.
