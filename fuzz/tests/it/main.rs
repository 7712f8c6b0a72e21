//! Every target on its seeds and on mutations of them, and the inputs that were once findings.

mod findings;
mod seeded;
