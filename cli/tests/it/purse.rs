//! `chipwire purse`.

mod clear;
mod read;
